import type { AutoDetails } from "@fsvi/auto";
import {
  conformal,
  type FitOptions,
  type Learner,
  type Method,
  OptionError,
  type TrainedNetwork,
} from "@fsvi/model";
import { startProfile } from "@fsvi/tensor-core";
import { calibrationSplit } from "../calibration";
import type { TableOptions } from "../data";
import { isImages } from "../images";
import { checkOut, posteriorOf, readModel, writeModel } from "../model-file";
import { findLearner, findMethod } from "../registry";
import { configure, parseSetting, type Setting } from "../settings";
import { openSubject, type Subject, tableSubject } from "../subject";
import { note, printTable } from "../terminal/output";
import { printProfile } from "../terminal/profile";
import { withProgress } from "../terminal/progress";
import { printStack } from "../terminal/stack";
import { readTfjsModel } from "../tfjs-model";

interface Options extends TableOptions {
  out: string;
  method?: string;
  budget?: number;
  plan?: string;
  conformal?: boolean;
  calibrationShare?: number;
  learner?: string;
  head?: string;
  seed: number;
  set?: string[];
  from?: string;
  profile?: boolean;
}

/** A table of numbered classes gets one for each of a trained network's outputs, even if it lacks some. */
function withAllClasses(subject: Subject, { architecture }: TrainedNetwork): Subject {
  const { layout } = subject;
  const classes = Array.from({ length: Math.max(architecture.outputs, 2) }, (_, i) => String(i));
  if (!layout?.target.classes?.every((label) => classes.includes(label))) return subject;
  return tableSubject({ ...layout, target: { ...layout.target, classes } });
}

const isAuto = (model: object): model is AutoDetails => "plan" in model;

/** --budget and --plan are settings of auto. */
async function autoSettings({ budget, plan }: Options, method: string): Promise<Setting[]> {
  if (method !== "auto" && (budget ?? plan) !== undefined)
    throw new OptionError(
      `--${budget === undefined ? "plan" : "budget"} is for auto, and the method is ${method}.`,
    );
  if (plan === undefined) return budget === undefined ? [] : [{ path: ["budget"], value: budget }];
  const { model } = await readModel(plan);
  if (isAuto(model)) return [{ path: ["plan"], value: model.plan }];
  throw new OptionError(`--plan takes a model of auto, and ${plan} is not one.`);
}

export async function run(data: string, options: Options): Promise<void> {
  const from = options.from === undefined ? undefined : await readTfjsModel(options.from);
  const trained = from?.network;
  const images = isImages(data) || (trained?.architecture.inputShape.length ?? 1) > 1;
  const { learner, head, seed } = options;
  if (head !== undefined && learner === undefined) throw new OptionError("--head needs --learner.");
  if (options.calibrationShare !== undefined && !options.conformal)
    throw new OptionError("--calibration-share needs --conformal.");
  const factory =
    learner === undefined
      ? findMethod(options.method ?? (trained ? "laplace" : "auto"))
      : findLearner(learner);
  const settings = [
    ...(await autoSettings(options, factory.definition.name)),
    ...(options.set ?? []).map(parseSetting),
  ];
  const method = configure<Method | Learner>(factory, settings, { images, trained });
  const task = options.task ?? (trained?.finalActivation && "classification");
  const opened = await openSubject(data, { ...options, task });
  const subject = trained ? withAllClasses(opened, trained) : opened;
  await checkOut(options.out, [data, ...(from?.files ?? [])]);
  note(...subject.columns, ...subject.notes);

  const split = options.conformal
    ? calibrationSplit(subject, options.calibrationShare ?? 0.2, seed)
    : undefined;
  const { data: training, encoder } = split
    ? { data: split.train, encoder: split.encoder }
    : subject.whole();
  const start = performance.now();
  const profile = options.profile ? startProfile() : undefined;
  const model = await withProgress(async (show) => {
    const fitting: FitOptions = { seed, onProgress: (at) => show(method.name, at) };
    return "learn" in method
      ? method.learn(training, { ...fitting, head })
      : method.fit(training, fitting);
  });
  const seconds = (performance.now() - start) / 1000;
  const operations = profile?.stop();
  const calibration = split && conformal(posteriorOf(model), split.test).calibration;
  await writeModel(options.out, { model, encoder, calibration });

  const { steps, validation, jitter, warnings } = posteriorOf(model).diagnostics;
  note(...warnings);
  printTable([
    ["method", method.name],
    ["data", subject.description],
    ["training", `${steps} steps in ${seconds.toFixed(1)} s`],
    ...(validation
      ? [["kept", `step ${validation.bestStep}, the best on ${validation.rows} held-out rows`]]
      : []),
    ...(jitter ? [["jitter", jitter.toPrecision(2)]] : []),
    ...(calibration
      ? [["conformal", `calibrated on ${calibration.scores.length} rows that the fit did not see`]]
      : []),
    ["saved", options.out],
  ]);
  if (isAuto(model)) {
    console.log();
    printStack(model);
  }
  if (!operations) return;
  console.log();
  printProfile(operations);
}
