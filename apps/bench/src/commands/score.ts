import {
  encodeData,
  formatEstimate,
  outOfDistributionAuroc,
  rotateImages,
  score,
  withTarget,
} from "@fsvi/bench";
import { type Label, OptionError } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";
import { openTable } from "../data";
import { isImages, openLabelledImages } from "../images";
import { openInputs } from "../inputs";
import { METRIC_NAMES } from "../leaderboard";
import { encoderFor, readModel, type SavedModel } from "../model-file";
import { note, printJson, printTable } from "../terminal/output";

interface Options {
  level: number;
  rotate?: number;
  unfamiliar?: string;
  json?: boolean;
}

async function openLabelled(
  model: SavedModel,
  data: string,
  rotate?: number,
): Promise<{ x: Tensor; y: Label[] }> {
  if (isImages(data)) {
    const { x, y } = await openLabelledImages(data, "test");
    // A table's classes are text.
    return {
      x: rotate ? rotateImages(x, rotate) : x,
      y: model.encoder?.target.classes ? y.map(String) : y,
    };
  }
  if (rotate !== undefined)
    throw new OptionError(`--rotate is for images, but ${data} is a table.`);
  const encoder = encoderFor(model, data);
  const labelled = withTarget((await openTable(data)).table, encoder.target.name);
  const encoded = encodeData(encoder, labelled.table);
  note(...labelled.notes, ...encoded.notes);
  return encoded.data;
}

export async function run(
  model: string,
  data: string,
  { level, rotate, unfamiliar, json }: Options,
): Promise<void> {
  const saved = await readModel(model);
  const labelled = await openLabelled(saved, data, rotate);
  const others = unfamiliar === undefined ? undefined : await openInputs(saved, unfamiliar);

  const formatNumber = (mean: number) => formatEstimate({ mean, se: null });
  const scores = {
    ...score(saved.posterior, labelled, { level }),
    ...(others && { oodAuroc: outOfDistributionAuroc(saved.posterior, labelled.x, others) }),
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
