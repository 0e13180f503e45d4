import { requireEntries, sumTensors } from "@fsvi/laplace/internal";
import { logLikelihood, type Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  type GradientOptions,
  imagePresetWithAdam,
  priorPrecisionOption,
} from "../core/options";
import type { TaskContext, TaskResult } from "../core/task-context";
import { squaredNorm } from "../core/weights";
import { fitPointEstimate } from "../fitting/gradient";
import {
  concatTargets,
  countRows,
  countStoredRows,
  groupByHead,
  type HeadMemory,
} from "../memory/blocks";
import { memoryOptions } from "../memory/options";
import { storeTargets, updateMemory } from "../memory/update";

const baselineOptions = { ...gradientOptions, priorPrecision: priorPrecisionOption(0.1) };
const presets = { images: imagePresetWithAdam(1e-3) };

type ReplayOptions = GradientOptions & { priorPrecision: number; replayWeight?: number };

/**
 * A function that estimates one head's summed loss on its earlier tasks, from a batch of its stored
 * rows. Each block counts as all the rows of its task.
 */
function bindReplayLoss(
  { network, likelihoods }: TaskContext,
  stored: HeadMemory,
  { batchSize, replayWeight = 1 }: ReplayOptions,
): (weights: Weights, key: Key) => Tensor {
  const { head, blocks, x } = stored;
  const { likelihood, likelihoodParams } = likelihoods[head];
  const rowWeights = blocks.map((block) => {
    const blockRows = countRows(block);
    return T.full([blockRows], (replayWeight * block.taskRows) / blockRows, network.dtype);
  });
  const data = { x, y: concatTargets(stored), rowWeights: T.concat(rowWeights) };
  const rows = x.shape[0];

  function drawBatch(key: Key) {
    if (rows <= batchSize) return data;
    const indices = T.randomInt(T.foldIn(key, head), rows, [batchSize]);
    return T.treeMap((values) => T.gather(values, indices), data);
  }

  return (weights, key) => {
    const batch = drawBatch(key);
    const outputs = network.apply(weights, head, batch.x);
    const logLikelihoods = logLikelihood(likelihood, likelihoodParams, outputs, batch.y);
    const weightedSum = T.cast(T.matmul(logLikelihoods, batch.rowWeights), "float64");
    return T.mul(weightedSum, -rows / logLikelihoods.size);
  };
}

/** Fits a MAP estimate to the task, with a batch of each head's stored rows at every step. */
async function fitWithReplay(task: TaskContext, options: ReplayOptions): Promise<TaskResult> {
  const replayLosses = groupByHead(task.memory).map((stored) =>
    bindReplayLoss(task, stored, options),
  );
  const penalty = (weights: Weights, key: Key) => {
    const priorTerm = T.mul(squaredNorm(weights), options.priorPrecision / 2);
    return sumTensors([priorTerm, ...replayLosses.map((loss) => loss(weights, key))]);
  };
  const {
    params: mean,
    likelihoodParams,
    diagnostics,
  } = await fitPointEstimate(task, options, penalty);
  return { posterior: { mean }, likelihoodParams, diagnostics };
}

/**
 * Trains on each task in turn, and does nothing against forgetting. It is the lower baseline for
 * the other learners.
 */
export const finetune = defineLearner({
  name: "finetune",
  summary: "Trains on each task in turn, and forgets",
  schema: z.strictObject(baselineOptions),
  presets,
  describeState: () => ({}),
  learn: fitWithReplay,
});

/**
 * Stores some labelled rows of each task, and trains on them again with every later one. With Nₛ
 * rows in task s and the memory Mₛ, it minimises an estimate of the loss on all the data,
 *
 * ```math
 * \sum_{i \in D_t} \ell_i + \sum_{s < t} \frac{N_s}{|M_s|} \sum_{i \in M_s} \ell_i + \frac{\delta}{2} \|w\|^2.
 * ```
 *
 * A step costs one more batch for each head.
 */
export const replay = defineLearner({
  name: "replay",
  summary: "Trains again on a few stored rows of each task",
  schema: z.strictObject({
    ...baselineOptions,
    ...memoryOptions(),
    replayWeight: z
      .number()
      .positive()
      .default(1)
      .describe(
        "The weight of the loss on the memory. At 1, a task's stored rows count as all of its rows.",
      ),
  }),
  presets,
  describeState: () => ({ storesTargets: true }),
  async learn(task, options) {
    const result = await fitWithReplay(task, options);
    const { mean } = result.posterior;
    const { memory } = await updateMemory(task, options, mean, { store: storeTargets });
    return { ...result, memory };
  },
});

/**
 * {@link replay} that stores every row, and so trains on all tasks at once. It is the upper
 * baseline for the other learners.
 */
export const joint = defineLearner({
  name: "joint",
  summary: "Keeps every row, and trains on all tasks at once",
  schema: z.strictObject(baselineOptions),
  presets,
  describeState: () => ({ storesTargets: true }),
  async learn(task, options) {
    const { head, data } = task;
    const taskRows = data.x.shape[0];
    const memory = [...task.memory, { head, taskRows, ...data }];
    const storedEntries = countStoredRows(memory) * (data.x.size / taskRows);
    requireEntries("The rows that joint keeps", storedEntries, "Use replay.");
    const result = await fitWithReplay(task, options);
    return { ...result, memory };
  },
});
