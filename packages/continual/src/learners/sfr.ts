import { requireInducingPoints } from "@fsvi/laplace/internal";
import type { Weights } from "@fsvi/model";
import { runWork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { gradientOptions, imagePresetWithAdam } from "../core/options";
import { type TaskContext, type TaskResult, withLikelihoodParams } from "../core/task-context";
import { squaredNorm } from "../core/weights";
import { fitPointEstimate } from "../fitting/gradient";
import { memoryOptions } from "../memory/options";
import { updateMemory } from "../memory/update";
import { measureAnchors, stackAnchors, tasksPerStepOption } from "../objectives/anchors";
import { computeCoupling } from "../objectives/coupling";

const schema = z.strictObject({
  ...gradientOptions,
  ...memoryOptions(),
  strength: z
    .number()
    .positive()
    .default(1)
    .describe("τ, the weight of the penalty on the stored outputs against the mean loss of a row."),
  weightDecay: z
    .number()
    .min(0)
    .default(1e-4)
    .describe("δ′, the weight of the L2 penalty on the weights against the mean loss of a row."),
  coupling: z
    .enum(["dual", "identity"])
    .default("dual")
    .describe(
      "The matrix R in the penalty: from the dual parameters of all the rows, or the identity, which is the L2 variant.",
    ),
  curvatureFloor: z
    .number()
    .min(0)
    .default(1e-7)
    .describe("The smallest curvature that a row may have."),
  curvatureRows: z
    .int()
    .min(2)
    .optional()
    .describe(
      "The most rows from which R is estimated. Half are those with the most curvature, and half stand for the rest. By default all rows are used.",
    ),
  tasksPerStep: tasksPerStepOption,
  jitter: z
    .number()
    .positive()
    .default(1e-6)
    .describe("Added to the kernel at the stored inputs, as a share of its diagonal."),
});

type Options = z.output<typeof schema>;

async function learnSfr(task: TaskContext, options: Options): Promise<TaskResult> {
  const { network, head, data, monitor } = task;
  const architecture = network.architectures[head];
  const rows = data.x.shape[0];
  requireInducingPoints(architecture, Math.min(options.memoryPerTask, options.memoryBudget, rows));
  const anchors = task.memory.map(({ y, coupling }) => ({
    target: y as Tensor,
    matrices: coupling,
  }));
  const stacks = stackAnchors(task.memory, anchors);

  function penalty(weights: Weights, _: Key, step: Tensor): Tensor {
    const settings = {
      predict: (storedHead: number, x: Tensor) => network.apply(weights, storedHead, x),
      weighBlock: (storedRows: number) => options.strength / storedRows,
      tasksPerStep: options.tasksPerStep,
    };
    const weightTerm = T.mul(squaredNorm(weights), options.weightDecay);
    return T.mul(T.add(weightTerm, measureAnchors(stacks, settings, step)), rows / 2);
  }

  const {
    params: mean,
    likelihoodParams,
    diagnostics,
  } = await fitPointEstimate(task, options, penalty);
  const trainedTask = withLikelihoodParams(task, likelihoodParams);

  async function store(x: Tensor) {
    const y = network.apply(mean, head, x);
    if (options.coupling === "identity") return { y };
    const weights = network.getHeadWeights(mean, head);
    const likelihood = trainedTask.likelihoods[head];
    const work = computeCoupling(architecture, weights, likelihood, data, x, options);
    return { y, coupling: T.cast(await runWork(work, monitor), network.dtype) };
  }

  const { memory } = await updateMemory(trainedTask, options, mean, { store });
  return { posterior: { mean }, memory, likelihoodParams, diagnostics };
}

/**
 * Sparse function-space representation (Scannell et al., 2024). After task s it stores M inputs,
 * the outputs there, and for each output a matrix R that summarises the curvature of all the task's
 * rows. With d the change of those outputs, it minimises
 *
 * ```math
 * \frac{1}{N} \sum_{i \in D_t} \ell_i + \frac{\delta'}{2} \|w\|^2 + \frac{\tau}{2M} \sum_{s < t} \sum_c d_{sc}^\top R_{sc}\, d_{sc}.
 * ```
 *
 * It stores no labels, and predicts with the plain network. A step passes the memory of
 * `tasksPerStep` tasks through the network. R costs M (M + the network's width) for each output and
 * each of `curvatureRows` rows. When the budget evicts some of a task's inputs, the others keep their
 * part of R.
 */
export const sfr = defineLearner({
  name: "sfr",
  summary: "Regularises the outputs at a few inputs, weighted by the curvature of all the rows",
  schema,
  presets: { images: { ...imagePresetWithAdam(1e-3), strength: 0.1, curvatureRows: 4000 } },
  describeState: ({ coupling }) => ({ storesTargets: true, storesCoupling: coupling === "dual" }),
  learn: learnSfr,
});
