// What a worker thread runs.
import { parentPort } from "node:worker_threads";
import { runTrial } from "@fsvi/bench";
import { evaluateTrial } from "@fsvi/bench/internal";
import { type Progress, save } from "@fsvi/model";
import { findMethod } from "../registry";
import { type Job, type Outcome, toFailure } from "./job";
import { unpackSplit } from "./split-bytes";

const REPORT_MS = 200;

export default async function runJob({
  job,
  data,
}: {
  job: Job;
  data: Uint8Array;
}): Promise<Outcome> {
  let reportedAt = -Infinity;
  const onProgress = (progress: Progress) => {
    if (performance.now() - reportedAt < REPORT_MS) return;
    reportedAt = performance.now();
    parentPort?.postMessage({ ...progress, phase: `${job.method}, ${progress.phase}` });
  };
  try {
    const method = findMethod(job.method)(job.options as never);
    const trial = await runTrial(method, unpackSplit(data), { seed: job.seed, onProgress });
    const measured = evaluateTrial(trial, job.split, job.outlined);
    if (job.split > 0) return { measured };
    return { measured, model: Buffer.from(save(trial.posterior)).toString("base64") };
  } catch (error) {
    return toFailure(error);
  }
}
