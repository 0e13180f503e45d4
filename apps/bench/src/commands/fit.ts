import type { AutoDetails } from "@fsvi/auto";
import { readRegressionTargets } from "@fsvi/bench/internal";
import {
  conformal,
  type FitOptions,
  inferSupport,
  type Learner,
  type Method,
  OptionError,
  type Posterior,
  type Support,
  type TrainedNetwork,
} from "@fsvi/model";
import { startProfile } from "@fsvi/tensor-core";
import { describeScarceClasses, splitEachClass, splitForCalibration } from "../calibration";
import type { TableOptions } from "../data";
import { suggestGroups } from "../groups";
import { isImages } from "../images";
import { checkOutputPath, getPosterior, readModel, writeModel } from "../model-file";
import { fitNoveltyReference } from "../novelty";
import { findLearner, findMethod } from "../registry";
import { configure, type Factory, parseSetting, type Setting } from "../settings";
import { note, printTable } from "../terminal/output";
import { printProfile } from "../terminal/profile";
import { withProgress } from "../terminal/progress";
import { printStack } from "../terminal/stack";
import { readTfjsModel } from "../tfjs-model";
import {
  openTrainingSet,
  tableTrainingSet,
  type TrainingSet,
  withGroups,
  withSupport,
} from "../training-set";

interface Options extends TableOptions {
  out: string;
  method?: string;
  budget?: number;
  plan?: string;
  conformal?: boolean;
  classConditional?: boolean;
  calibrationShare?: number;
  learner?: string;
  head?: string;
  seed: number;
  set?: string[];
  from?: string;
  profile?: boolean;
  support?: Support;
}

/**
 * Gives a table with numbered classes one class for each output of the trained network, even if its
 * rows lack some.
 */
function withAllClasses(trainingSet: TrainingSet, { architecture }: TrainedNetwork): TrainingSet {
  const { layout } = trainingSet;
  const classes = Array.from({ length: Math.max(architecture.outputs, 2) }, (_, i) => String(i));
  if (!layout?.target.classes?.every((label) => classes.includes(label))) return trainingSet;
  return tableTrainingSet({ ...layout, target: { ...layout.target, classes } });
}

const isAuto = (model: object): model is AutoDetails => "plan" in model;

/** --budget and --plan are settings of auto. */
async function readAutoSettings({ budget, plan }: Options, method: string): Promise<Setting[]> {
  if (budget === undefined && plan === undefined) return [];
  if (method !== "auto") {
    const flag = budget === undefined ? "--plan" : "--budget";
    throw new OptionError(`${flag} is for auto, and the method is ${method}.`);
  }
  if (plan === undefined) return [{ path: ["budget"], value: budget }];
  const { model } = await readModel(plan);
  if (isAuto(model)) return [{ path: ["plan"], value: model.plan }];
  throw new OptionError(`--plan takes a model of auto, and ${plan} is not one.`);
}

/** A plan is repeated under the support that it was run with. */
async function chooseSupport(targets: readonly number[], { plan }: Options): Promise<Support> {
  if (plan === undefined) return inferSupport(targets);
  const earlier = getPosterior((await readModel(plan)).model);
  return (earlier.task === "regression" && earlier.support) || "real";
}

function checkDependentFlags(options: Options): void {
  const flag = (["group", "support"] as const).find((name) => options[name] !== undefined);
  if (flag && options.learner !== undefined)
    throw new OptionError(`--${flag} is for a method, and cannot go with --learner.`);
  if (options.head !== undefined && options.learner === undefined)
    throw new OptionError("--head needs --learner.");
  if (options.calibrationShare !== undefined && !options.conformal)
    throw new OptionError("--calibration-share needs --conformal.");
}

function chooseFactory(
  { learner, method }: Options,
  trained?: TrainedNetwork,
): Factory<Method | Learner> {
  if (learner !== undefined) return findLearner(learner);
  return findMethod(method ?? (trained ? "laplace" : "auto"));
}

const SUPPORT_NAMES: Record<Support, string> = {
  real: "real: any number",
  positive: "positive: numbers from 0 up",
  count: "count: whole numbers from 0 up",
  unit: "unit: numbers from 0 to 1",
};

/** The rows of the summary for --support and --group. */
function describeTarget(
  { groups }: TrainingSet,
  support: Support | undefined,
  options: Options,
): string[][] {
  const origin = options.support ? "" : " (inferred; --support changes it)";
  const rows = support ? [["support", SUPPORT_NAMES[support] + origin]] : [];
  if (groups) rows.push(["groups", `${new Set(groups).size}, by ${options.group}`]);
  return rows;
}

/** The rows of the summary that say how the training went. */
function describeTraining(
  { steps, validation, jitter }: Posterior["diagnostics"],
  seconds: number,
): string[][] {
  const rows = [["training", `${steps} steps in ${seconds.toFixed(1)} s`]];
  if (validation)
    rows.push([
      "kept",
      `step ${validation.bestStep}, the best on ${validation.rows} held-out rows`,
    ]);
  if (jitter) rows.push(["jitter", jitter.toPrecision(2)]);
  return rows;
}

export async function run(data: string, options: Options): Promise<void> {
  const imported = options.from === undefined ? undefined : await readTfjsModel(options.from);
  const trained = imported?.network;
  const networkTakesImages = trained !== undefined && trained.architecture.inputShape.length > 1;
  const images = isImages(data) || networkTakesImages;
  const { head, seed, classConditional, group } = options;
  checkDependentFlags(options);
  const factory = chooseFactory(options, trained);
  const settings = [
    ...(await readAutoSettings(options, factory.definition.name)),
    ...(options.set ?? []).map(parseSetting),
  ];
  const method = configure<Method | Learner>(factory, settings, { images, trained });
  // A network that ends in a softmax or a sigmoid is a classifier.
  const task = options.task ?? (trained?.finalActivation ? "classification" : undefined);
  const original = await openTrainingSet(data, { ...options, task });
  const { layout } = original;
  const targets =
    layout && !original.classes
      ? readRegressionTargets(layout.table, layout.target.name)
      : undefined;
  const canInfer = targets && !trained && options.learner === undefined;
  const support = options.support ?? (canInfer ? await chooseSupport(targets, options) : undefined);
  const complete = trained ? withAllClasses(original, trained) : original;
  const trainingSet = withSupport(withGroups(complete, group), support);
  await checkOutputPath(options.out, [data, ...(imported?.files ?? [])]);
  note(...trainingSet.columns, ...trainingSet.notes);
  if (canInfer && layout && group === undefined) note(...suggestGroups(layout, targets));

  const holdOut = classConditional ? splitEachClass : splitForCalibration;
  const split = options.conformal
    ? holdOut(trainingSet, options.calibrationShare ?? 0.2, seed)
    : undefined;
  const { data: training, encoder } = split
    ? { data: split.train, encoder: split.encoder }
    : trainingSet.encodeAll();
  const start = performance.now();
  const profile = options.profile ? startProfile() : undefined;
  const model = await withProgress(async (show) => {
    const fitOptions: FitOptions = { seed, onProgress: (progress) => show(method.name, progress) };
    return "learn" in method
      ? method.learn(training, { ...fitOptions, head })
      : method.fit(training, fitOptions);
  });
  const seconds = (performance.now() - start) / 1000;
  const operations = profile?.stop();
  const calibration =
    split &&
    conformal(getPosterior(model), { x: split.test.x, y: split.test.y }, { classConditional })
      .calibration;
  const novelty = fitNoveltyReference(training.x, seed);
  await writeModel(options.out, { model, encoder, calibration, novelty, group });

  const { diagnostics } = getPosterior(model);
  note(...diagnostics.warnings, ...describeScarceClasses(getPosterior(model), calibration));
  const summary = [
    ["method", method.name],
    ["data", trainingSet.description],
    ...describeTarget(trainingSet, support, options),
    ...describeTraining(diagnostics, seconds),
  ];
  if (calibration)
    summary.push([
      "conformal",
      `calibrated on ${calibration.scores.length} rows that the fit did not see`,
    ]);
  printTable([...summary, ["saved", options.out]]);
  if (isAuto(model)) {
    console.log();
    printStack(model);
  }
  if (!operations) return;
  console.log();
  printProfile(operations);
}
