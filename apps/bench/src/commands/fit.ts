import { statSync } from "node:fs";
import type { LayoutOptions } from "@fsvi/bench";
import { checkWritable } from "@fsvi/bench/node";
import { OptionError, type TrainedNetwork } from "@fsvi/model";
import { startProfile } from "@fsvi/tensor-core";
import { isImages } from "../images";
import { writeModel } from "../model-file";
import { findMethod } from "../registry";
import { configure, parseSetting } from "../settings";
import { openSubject, type Subject, tableSubject } from "../subject";
import { note, printTable } from "../terminal/output";
import { printProfile } from "../terminal/profile";
import { withProgress } from "../terminal/progress";
import { readTfjsModel } from "../tfjs-model";

interface Options extends LayoutOptions {
  out: string;
  method: string;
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

function isSameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => statSync(path, { throwIfNoEntry: false }));
  return first !== undefined && first.dev === second?.dev && first.ino === second.ino;
}

export async function run(data: string, options: Options): Promise<void> {
  const from = options.from === undefined ? undefined : await readTfjsModel(options.from);
  const trained = from?.network;
  const images = isImages(data) || (trained?.architecture.inputShape.length ?? 1) > 1;
  const method = configure(findMethod(options.method), (options.set ?? []).map(parseSetting), {
    images,
    trained,
  });
  const task = options.task ?? (trained?.finalActivation && "classification");
  const opened = await openSubject(data, { ...options, task });
  const subject = trained ? withAllClasses(opened, trained) : opened;
  await checkWritable(options.out);
  if (isSameFile(data, options.out))
    throw new OptionError(`--out would overwrite the data in ${data}.`);
  if (from?.files.some((file) => isSameFile(file, options.out)))
    throw new OptionError(`--out would overwrite the model in ${options.from}.`);
  note(...subject.notes);

  const { data: training, encoder } = subject.whole();
  const [start, profile] = [performance.now(), options.profile ? startProfile() : undefined];
  const posterior = await withProgress((show) =>
    method.fit(training, { seed: options.seed, onProgress: (at) => show(method.name, at) }),
  );
  const [seconds, operations] = [(performance.now() - start) / 1000, profile?.stop()];
  await writeModel(options.out, { posterior, encoder });

  const { steps, validation, jitter, warnings } = posterior.diagnostics;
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
