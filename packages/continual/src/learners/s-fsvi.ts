import { sumTensors } from "@fsvi/laplace/internal";
import type { MeanField } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawCyclicIndices } from "@fsvi/vi/internal";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { gradientOptions, imagePresetWithAdam, meanFieldOptions } from "../core/options";
import {
  getPreviousMeanField,
  isFirstTask,
  type TaskContext,
  type TaskResult,
  withLikelihoodParams,
} from "../core/task-context";
import { fitMeanField } from "../fitting/gradient";
import { computeOffsets, countRows, groupByHead, type HeadMemory } from "../memory/blocks";
import { memoryOptions } from "../memory/options";
import { updateMemory } from "../memory/update";
import {
  computeMoments,
  computePriorMoments,
  klOptions,
  type Moments,
  momentsKl,
  pointwiseKl,
} from "../objectives/sequential-kl";

const schema = z.strictObject({
  ...gradientOptions,
  ...memoryOptions(),
  ...meanFieldOptions,
  ...klOptions,
  detachJacobian: z
    .boolean()
    .default(true)
    .describe(
      "Stops the gradient through the Jacobian. With few rows, that gradient makes the network steep in order to raise its variance.",
    ),
  contextPoints: z
    .int()
    .positive()
    .default(40)
    .describe(
      "n, the context points drawn at each step: from the box on the first task, and then from each task's memory. Without a memory they come from the current task's inputs.",
    ),
  boxPoints: z
    .int()
    .min(0)
    .default(0)
    .describe(
      "Further context points from the box on later tasks, which keep uncertainty high away from the data.",
    ),
  box: z
    .tuple([z.number(), z.number()])
    .refine(([low, high]) => low < high, "the first bound must be below the second")
    .optional()
    .describe(
      "The lower and upper bound of every input in the box, after any standardising. By default they are those of the task's rows.",
    ),
  priorVariance: z
    .number()
    .positive()
    .optional()
    .describe(
      "s₀, the prior variance of the function at each point before a head's first task. It defaults to 1 for standardised regression targets, and to 10 for logits.",
    ),
  klScale: z
    .enum(["memory", "data", "context"])
    .default("memory")
    .describe(
      "How the KL divergence is scaled. memory counts it once at every stored row, as Bayes' rule does, though only some are drawn at a step. data counts it once at the drawn points, as memory does too with the full covariance. Neither counts more points than the task has rows. context counts its mean over the points once for each row, as the authors' code does, which is so stiff that a new task needs many epochs.",
    ),
  klWeight: z
    .number()
    .positive()
    .default(1)
    .describe("The weight of the KL divergence, which multiplies its scale."),
});

type Options = z.output<typeof schema>;

/** Context points for one head, drawn anew at each step, with the prior there. */
interface ContextSet {
  readonly head: number;
  readonly size: number;
  /** How many points those stand for. */
  readonly population: number;
  draw(key: Key): { x: Tensor; prior: Moments };
}

/** The previous posterior at `x`, or white noise for a head that has not been trained. */
function computeHeadPrior(task: TaskContext, options: Options, head: number, x: Tensor): Moments {
  const { network, pastRows, likelihoods } = task;
  const defaultVariance = likelihoods[head].likelihood.task === "regression" ? 1 : 10;
  const prior =
    pastRows[head] > 0
      ? network.getHeadMeanField(getPreviousMeanField(task), head)
      : (options.priorVariance ?? defaultVariance);
  return computePriorMoments(network.architectures[head], prior, x, options);
}

/** A context set whose prior is computed at each step, at the points that `drawPoints` gives. */
function createSampledContext(
  task: TaskContext,
  options: Options,
  head: number,
  size: number,
  drawPoints: (key: Key) => Tensor,
): ContextSet {
  return {
    head,
    size,
    population: size,
    draw(key) {
      const x = drawPoints(key);
      return { x, prior: computeHeadPrior(task, options, head, x) };
    },
  };
}

/** Points drawn uniformly from the box, for the task's own head. */
function createBoxContext(task: TaskContext, options: Options, size: number): ContextSet {
  const { x } = task.data;
  // All pixels of an image share one range, since a pixel at the edge never varies.
  const axis = x.rank > 2 ? undefined : 0;
  const low = options.box?.[0] ?? T.min(x, axis);
  const high = options.box?.[1] ?? T.max(x, axis);
  return createSampledContext(task, options, task.head, size, (key) => {
    const uniform = T.randomUniform(key, x.shape.with(0, size), task.network.dtype);
    return T.add(T.mul(T.sub(1, uniform), low), T.mul(uniform, high));
  });
}

/** Up to `contextPoints` distinct rows from each of a head's memory blocks. */
function createMemoryContext(task: TaskContext, options: Options, stored: HeadMemory): ContextSet {
  const { head, blocks, x } = stored;
  const pointsPerBlock = blocks.map((block) => Math.min(countRows(block), options.contextPoints));
  const size = pointsPerBlock.reduce((a, b) => a + b);
  const offsets = computeOffsets(blocks);

  function drawIndices(key: Key): Tensor {
    const perBlock = blocks.map((block, i) => {
      const indices = drawCyclicIndices(T.foldIn(key, i), countRows(block), pointsPerBlock[i]);
      return T.add(indices, offsets[i]);
    });
    return T.concat(perBlock);
  }

  const population = x.shape[0];
  const usesAllRows = size === population;
  // The KL divergence of correlated points is not a sum over them, so these stand for no others.
  if (!usesAllRows && options.covariance === "full")
    return createSampledContext(task, options, head, size, (key) => T.gather(x, drawIndices(key)));

  // Otherwise the prior is computed once, at all the stored rows.
  const allRows = { x, prior: T.jit(() => computeHeadPrior(task, options, head, x))() };
  function draw(key: Key) {
    if (usesAllRows) return allRows;
    const indices = drawIndices(key);
    return T.treeMap((values) => T.gather(values, indices), allRows);
  }
  return { head, size, population, draw };
}

/** Without a memory, each trained head is regularised at inputs of the current task. */
function createDataContexts(task: TaskContext, options: Options): ContextSet[] {
  const { data, pastRows } = task;
  const size = options.contextPoints;
  const drawPoints = (key: Key) => T.gather(data.x, T.randomInt(key, data.x.shape[0], [size]));
  const trainedHeads = [...pastRows.keys()].filter((head) => pastRows[head] > 0);
  return trainedHeads.map((head) => createSampledContext(task, options, head, size, drawPoints));
}

function createContextSets(task: TaskContext, options: Options): ContextSet[] {
  const { contextPoints, boxPoints, memoryPerTask } = options;
  if (isFirstTask(task)) return [createBoxContext(task, options, contextPoints)];
  const contextSets =
    memoryPerTask > 0
      ? groupByHead(task.memory).map((stored) => createMemoryContext(task, options, stored))
      : createDataContexts(task, options);
  if (boxPoints > 0) contextSets.push(createBoxContext(task, options, boxPoints));
  return contextSets;
}

/** λ, the factor on the KL divergence at the points of one step, for a task of so many rows. */
function computeKlFactor(
  { klWeight, klScale }: Options,
  rows: number,
  contextSets: readonly ContextSet[],
): number {
  const drawn = contextSets.reduce((sum, { size }) => sum + size, 0);
  const available = contextSets.reduce((sum, { population }) => sum + population, 0);
  const counted = { memory: available, data: drawn, context: rows }[klScale];
  // Treating the points as independent overstates the KL, which must not outweigh a smaller task.
  return klWeight * (Math.min(counted, rows) / drawn);
}

async function learnSFsvi(task: TaskContext, options: Options): Promise<TaskResult> {
  const { network } = task;
  const contextSets = createContextSets(task, options);
  const klFactor = computeKlFactor(options, task.data.x.shape[0], contextSets);
  const computeHeadMoments = (q: MeanField, settings: Options, head: number, x: Tensor) =>
    computeMoments(network.architectures[head], network.getHeadMeanField(q, head), x, settings);

  function penalty(q: MeanField, key: Key): Tensor {
    const divergences = contextSets.map(({ head, draw }, i) => {
      const { x, prior } = draw(T.foldIn(key, i));
      return momentsKl(computeHeadMoments(q, options, head, x), prior, options);
    });
    return T.mul(sumTensors(divergences), klFactor);
  }

  const {
    params: posterior,
    likelihoodParams,
    diagnostics,
  } = await fitMeanField(task, options, penalty);

  // For selection rules, which score each row by itself.
  function divergence(x: Tensor): Tensor {
    const settings = { ...options, covariance: "diagonal" as const };
    const moments = computeHeadMoments(posterior, settings, task.head, x);
    return pointwiseKl(moments, computeHeadPrior(task, settings, task.head, x), settings);
  }

  const trainedTask = withLikelihoodParams(task, likelihoodParams);
  const { memory } = await updateMemory(trainedTask, options, posterior.mean, { divergence });
  return { posterior, memory, likelihoodParams, diagnostics };
}

/**
 * Sequential function-space variational inference (Rudner et al., 2022). The last posterior, seen
 * as a distribution of the function at M context points, is the next prior. So the weights may move
 * freely while the old predictions stay. It minimises
 *
 * ```math
 * -\sum_{i \in D_t} \mathbb{E}_q \log p(y_i \mid f(x_i; w)) + \lambda \operatorname{KL}\big(q(f) \,\|\, q_{t-1}(f)\big)
 * ```
 *
 * with the divergence of {@link sequentialKl}. For N rows and S stored ones, λ is `klWeight` times
 * min(S, N) / M, or with `klScale: "context"` times N / M. It stores no labels, and predicts with
 * draws of the network. A step costs about three times that of a plain network, plus a backward pass
 * over the context points for each output.
 */
export const sFsvi = defineLearner({
  name: "s-fsvi",
  summary: "Takes the last posterior over functions as the next prior",
  schema,
  presets: { images: { ...imagePresetWithAdam(1e-3), priorVariance: 1, predictiveSamples: 10 } },
  describeState: ({ initialVariance }) => ({ initialVariance }),
  learn: learnSFsvi,
});
