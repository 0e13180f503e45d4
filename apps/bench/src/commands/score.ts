import { estimate, formatEstimate, outOfDistributionAuroc, rotateImages, score } from "@fsvi/bench";
import {
  type Calibration,
  conformal,
  type Inputs,
  type Label,
  OptionError,
  type Posterior,
  type RegressionPosterior,
} from "@fsvi/model";
import type { TableOptions } from "../data";
import { isImages } from "../images";
import { openInputs, openLabelled } from "../inputs";
import { METRIC_NAMES } from "../leaderboard";
import { getPosterior, readModel } from "../model-file";
import { printJson, printTable } from "../terminal/output";

interface Options extends TableOptions {
  level: number;
  head?: string;
  rotate?: number;
  unfamiliar?: string;
  json?: boolean;
}

/** The coverage of the conformal intervals or label sets that `predict` prints, and the sets' mean size. */
function scoreConformal(
  posterior: Posterior,
  calibration: Calibration,
  { x, y }: { x: Inputs; y: readonly Label[] },
  level: number,
): object {
  const meanCoverage = (isCovered: (target: Label, i: number) => boolean) =>
    estimate(y.map((target, i) => Number(isCovered(target, i)))).mean;
  if (posterior.task === "classification") {
    const sets = conformal(posterior, calibration).labelSets(x, level);
    return {
      coverage: meanCoverage((label, i) => sets[i].includes(label)),
      setSize: estimate(sets.map((set) => set.length)).mean,
    };
  }
  const calibrated = conformal(posterior as RegressionPosterior, calibration);
  const { lower, upper } = calibrated.interval(x, level);
  return {
    coverage: meanCoverage((target, i) => lower[i] <= Number(target) && Number(target) <= upper[i]),
  };
}

export async function run(model: string, data: string, options: Options): Promise<void> {
  const { level, head, rotate, unfamiliar, json } = options;
  const saved = await readModel(model);
  const posterior = getPosterior(saved.model, head);
  if (rotate !== undefined && !isImages(data))
    throw new OptionError(`--rotate is for images, but ${data} is a table.`);
  const { x, y } = await openLabelled(saved, data, "test", options);
  const labelled = { x: rotate ? rotateImages(x, rotate) : x, y };
  const oodInputs =
    unfamiliar === undefined ? undefined : await openInputs(saved, unfamiliar, options);

  const formatNumber = (mean: number) => formatEstimate({ mean, se: null });
  const scores = {
    ...score(posterior, labelled, { level }),
    ...(saved.calibration && scoreConformal(posterior, saved.calibration, labelled, level)),
    ...(oodInputs && { oodAuroc: outOfDistributionAuroc(posterior, labelled.x, oodInputs) }),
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
