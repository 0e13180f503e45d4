import type { LayoutOptions } from "@fsvi/bench";
import {
  type FitOptions,
  type Learner,
  type Method,
  OptionError,
  type TrainedNetwork,
} from "@fsvi/model";
import { startProfile } from "@fsvi/tensor-core";
import { isImages } from "../images";
import { checkOut, posteriorOf, writeModel } from "../model-file";
import { findLearner, findMethod } from "../registry";
import { configure, parseSetting } from "../settings";
import { openSubject, type Subject, tableSubject } from "../subject";
import { note, printTable } from "../terminal/output";
import { printProfile } from "../terminal/profile";
import { withProgress } from "../terminal/progress";
import { readTfjsModel } from "../tfjs-model";

interface Options extends LayoutOptions {
  out: string;
  method: string;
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

export async function run(data: string, options: Options): Promise<void> {
  const from = options.from === undefined ? undefined : await readTfjsModel(options.from);
  const trained = from?.network;
  const images = isImages(data) || (trained?.architecture.inputShape.length ?? 1) > 1;
  const { learner, head, seed } = options;
  if (head !== undefined && learner === undefined) throw new OptionError("--head needs --learner.");
  const factory = learner === undefined ? findMethod(options.method) : findLearner(learner);
  const method = configure<Method | Learner>(factory, (options.set ?? []).map(parseSetting), {
    images,
    trained,
  });
  const task = options.task ?? (trained?.finalActivation && "classification");
  const opened = await openSubject(data, { ...options, task });
  const subject = trained ? withAllClasses(opened, trained) : opened;
  await checkOut(options.out, [data, ...(from?.files ?? [])]);
  note(...subject.notes);

  const { data: training, encoder } = subject.whole();
  const [start, profile] = [performance.now(), options.profile ? startProfile() : undefined];
  const model = await withProgress(async (show) => {
    const fitting: FitOptions = { seed, onProgress: (at) => show(method.name, at) };
    return "learn" in method
      ? method.learn(training, { ...fitting, head })
      : method.fit(training, fitting);
  });
  const [seconds, operations] = [(performance.now() - start) / 1000, profile?.stop()];
  await writeModel(options.out, { model, encoder });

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
    ["saved", options.out],
  ]);
  if (!operations) return;
  console.log();
  printProfile(operations);
}
