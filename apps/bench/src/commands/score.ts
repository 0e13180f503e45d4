import { formatEstimate, outOfDistributionAuroc, rotateImages, score } from "@fsvi/bench";
import { OptionError } from "@fsvi/model";
import { isImages } from "../images";
import { openInputs, openLabelled } from "../inputs";
import { METRIC_NAMES } from "../leaderboard";
import { posteriorOf, readModel } from "../model-file";
import { printJson, printTable } from "../terminal/output";

interface Options {
  level: number;
  head?: string;
  rotate?: number;
  unfamiliar?: string;
  json?: boolean;
}

export async function run(
  model: string,
  data: string,
  { level, head, rotate, unfamiliar, json }: Options,
): Promise<void> {
  const saved = await readModel(model);
  const posterior = posteriorOf(saved.model, head);
  if (rotate !== undefined && !isImages(data))
    throw new OptionError(`--rotate is for images, but ${data} is a table.`);
  const { x, y } = await openLabelled(saved, data, "test");
  const labelled = { x: rotate ? rotateImages(x, rotate) : x, y };
  const others = unfamiliar === undefined ? undefined : await openInputs(saved, unfamiliar);

  const formatNumber = (mean: number) => formatEstimate({ mean, se: null });
  const scores = {
    ...score(posterior, labelled, { level }),
    ...(others && { oodAuroc: outOfDistributionAuroc(posterior, labelled.x, others) }),
  };
  const names = {
    ...METRIC_NAMES,
    coverage: `${formatNumber(100 * level)}% coverage`,
  } as typeof METRIC_NAMES;
  if (json) printJson(scores);
  else
    printTable(
      Object.entries(scores).map(([name, value]) => [names[name], formatNumber(value as number)]),
    );
}
