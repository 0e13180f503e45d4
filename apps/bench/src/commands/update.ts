import type { LabelledData } from "@fsvi/bench";
import { addNewClasses, dropAbsentClasses } from "@fsvi/bench/internal";
import { type Learner, OptionError, type Posterior } from "@fsvi/model";
import { openTable, type TableOptions } from "../data";
import { isImages } from "../images";
import { openLabelled } from "../inputs";
import {
  checkOutputPath,
  getPosterior,
  isLearner,
  readModel,
  type SavedModel,
  writeModel,
} from "../model-file";
import { note, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends TableOptions {
  out: string;
  head?: string;
  seed: number;
}

function bindUpdate(posterior: Posterior): (data: LabelledData) => Posterior {
  const { update } = posterior;
  if (update)
    return ({ x, y }) => (update as (data: object) => Posterior).call(posterior, { x, y });
  throw new OptionError(
    `This model of ${posterior.method} cannot take new rows. Fit again with all of them, or start with \`fsvi fit --learner\`, or with laplace, sfr or (for regression) gp.`,
  );
}

/** Adds the table's new classes to the encoder. Only a learner can take classes that it has not seen. */
async function extendEncoder(
  { model, encoder }: SavedModel,
  data: string,
  options: Options,
): Promise<SavedModel["encoder"]> {
  if (!encoder || !isLearner(model) || isImages(data)) return encoder;
  const { table } = await openTable(data, options);
  return addNewClasses(encoder, table);
}

function updateLearner(
  learner: Learner,
  rows: LabelledData,
  { head, seed }: Options,
): Promise<Learner> {
  // Without --head, this throws if the learner has several heads to choose from.
  if (head === undefined) learner.posterior();
  const name = head ?? learner.heads[0];
  const data = learner.heads.includes(name)
    ? { ...rows, classes: undefined }
    : dropAbsentClasses(rows);
  return withProgress((show) =>
    learner.learn(data, {
      head: name,
      seed,
      onProgress: (progress) => show(learner.name, progress),
    }),
  );
}

export async function run(file: string, data: string, options: Options): Promise<void> {
  const saved = await readModel(file);
  const { model: previous, calibration } = saved;
  if (calibration)
    throw new OptionError(
      "New rows would void the guarantee of a model fitted with --conformal. Fit again with all of them.",
    );
  const update = isLearner(previous)
    ? (rows: LabelledData) => updateLearner(previous, rows, options)
    : bindUpdate(getPosterior(previous, options.head));
  const encoder = await extendEncoder(saved, data, options);
  const rows = await openLabelled({ encoder }, data, "train", options);
  await checkOutputPath(options.out, [data]);

  const start = performance.now();
  const model = await update(rows);
  const seconds = (performance.now() - start) / 1000;
  await writeModel(options.out, { ...saved, model, encoder });
  note(...getPosterior(model, options.head).diagnostics.warnings);
  printTable([
    ["method", isLearner(model) ? model.name : model.method],
    ["added", `${rows.y.length} rows in ${seconds.toFixed(1)} s`],
    ...(isLearner(model) ? [["holds", `${model.storedRows} rows of ${model.learned} tasks`]] : []),
    ["saved", options.out],
  ]);
}
