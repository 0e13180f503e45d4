// Sequential Bayesian updating of a mean-field posterior, with a coreset of rows that is held back
// until prediction (Nguyen et al., 2018).
import type { MeanField } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import {
  fillUntrainedLayers,
  getPreviousMeanField,
  getPriorMean,
  type TaskContext,
  type TaskResult,
  withLikelihoodParams,
} from "../core/task-context";
import { fullLike } from "../core/weights";
import { concatTargets, groupByHead, type HeadMemory } from "../memory/blocks";
import type { MemoryOptions } from "../memory/options";
import { listUnselectedRows } from "../memory/selection";
import { storeTargets, updateMemory } from "../memory/update";
import type { TaskFit } from "./gradient";

export const restartOption = z
  .boolean()
  .default(false)
  .describe(
    "Starts each task from new random weights, so that only the prior carries the earlier tasks. That needs hundreds of epochs.",
  );

interface CoresetOptions extends MemoryOptions {
  readonly priorPrecision: number;
  readonly initialVariance: number;
  readonly restart: boolean;
}

/** Fits the posterior of the task's rows under `prior`, with the optimisation beginning at `start`. */
export type FitPosterior = (
  task: TaskContext,
  prior: MeanField,
  start: MeanField,
) => Promise<TaskFit<MeanField>>;

/** The previous posterior, with the shared layers and the task's head initialised anew. */
function reinitializeHead(task: TaskContext, initialVariance: number): MeanField {
  const { network, head, key } = task;
  const previous = getPreviousMeanField(task);
  const mean = network.architectures[head].init(T.foldIn(key, -2));
  const logVariance = fullLike(mean, Math.log(initialVariance));
  return {
    mean: network.withHeadWeights(previous.mean, head, mean),
    logVariance: network.withHeadWeights(previous.logVariance, head, logVariance),
  };
}

/**
 * Each row counts once: either in the running posterior or in the coreset, which takes at most half
 * of a task.
 */
export async function learnWithCoreset(
  task: TaskContext,
  options: CoresetOptions,
  fitPosterior: FitPosterior,
): Promise<TaskResult> {
  const { network, head, data, pastRows, key } = task;
  const previous = getPreviousMeanField(task);
  const rows = data.x.shape[0];
  const { memory, evicted, selectedRows } = await updateMemory(task, options, previous.mean, {
    maxRows: Math.floor(rows / 2),
    store: storeTargets,
  });

  const trainingRows = listUnselectedRows(selectedRows, rows);
  const trainingData = T.treeMap((values) => T.gather(values, trainingRows), data);
  const prior = {
    mean: getPriorMean(task),
    logVariance: fillUntrainedLayers(task, previous.logVariance, -Math.log(options.priorPrecision)),
  };
  const start = options.restart ? reinitializeHead(task, options.initialVariance) : previous;
  const fit = await fitPosterior({ ...task, data: trainingData }, prior, start);
  const { likelihoodParams, diagnostics } = fit;

  async function conditionOnStoredRows(q: MeanField, stored: HeadMemory): Promise<MeanField> {
    const storedTask = {
      ...withLikelihoodParams(task, likelihoodParams),
      head: stored.head,
      data: { x: stored.x, y: concatTargets(stored) },
      pastRows: pastRows.with(head, pastRows[head] + rows),
      key: T.foldIn(key, -3 - stored.head),
    };
    const { params } = await fitPosterior(storedTask, q, q);
    return params;
  }

  // Rows that leave the coreset have not been learned yet.
  let running = fit.params;
  for (const stored of groupByHead(evicted)) running = await conditionOnStoredRows(running, stored);
  if (options.memoryPerTask === 0) return { posterior: running, likelihoodParams, diagnostics };

  const coresets = groupByHead(memory);
  const finished: MeanField[] = [];
  for (const headIndex of network.architectures.keys()) {
    const coreset = coresets.find((stored) => stored.head === headIndex);
    const q = coreset ? await conditionOnStoredRows(running, coreset) : running;
    finished.push(network.getHeadMeanField(q, headIndex));
  }
  return { posterior: { ...running, finished }, memory, likelihoodParams, diagnostics };
}
