import {
  InducingKernel,
  type ObservationModel,
  requireInducingPoints,
  type Rows,
  sumTensors,
} from "@fsvi/laplace/internal";
import type { Architecture, Weights } from "@fsvi/model";
import { runWork, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { gradientOptions, imagePresetWithAdam } from "../core/options";
import { type TaskContext, type TaskResult, withLikelihoodParams } from "../core/task-context";
import { squaredNorm } from "../core/weights";
import { fitPointEstimate } from "../fitting/gradient";
import { bindMemoryOutputs, countRows } from "../memory/blocks";
import { memoryOptions } from "../memory/options";
import { updateMemory } from "../memory/update";
import { quadraticForm } from "../objectives/memorable-past";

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
  jitter: z
    .number()
    .positive()
    .default(1e-6)
    .describe("Added to the kernel at the stored inputs, as a share of its diagonal."),
});

type Options = z.output<typeof schema>;

/**
 * R = K⁻¹ B K⁻¹ for each output: the curvature of the loss on all of `data`, with respect to the
 * function's values at the inducing points. K is the tangent kernel there, and B the dual parameter.
 */
export function* computeCoupling(
  architecture: Architecture,
  weights: Weights,
  { likelihood, likelihoodParams }: ObservationModel,
  data: Rows,
  inducingPoints: Tensor,
  { jitter, curvatureFloor }: Pick<Options, "jitter" | "curvatureFloor">,
): Work<Tensor> {
  const kernel = new InducingKernel(architecture, weights, inducingPoints, jitter);
  const noise64 = T.treeMap((leaf) => T.cast(leaf, "float64"), likelihoodParams);
  const duals = yield* kernel.sumDuals(
    { likelihood, likelihoodParams: noise64 },
    data,
    curvatureFloor,
  );
  const coupling = kernel.unwhiten(duals.curvature);
  if (likelihood.task === "regression") return coupling;
  // A task has nearly no curvature in the logits of the classes that it lacks, which would leave
  // them free to drift. They get the identity instead.
  const classCounts = T.cast(T.sum(data.y, 0), "float64");
  const isClassPresent = T.reshape(T.less(0, classCounts), [-1, 1, 1]);
  return T.where(isClassPresent, coupling, T.eye(inducingPoints.shape[0]));
}

async function learnSfr(task: TaskContext, options: Options): Promise<TaskResult> {
  const { network, head, data, monitor } = task;
  const architecture = network.architectures[head];
  const rows = data.x.shape[0];
  requireInducingPoints(architecture, Math.min(options.memoryPerTask, options.memoryBudget, rows));
  const computeMemoryOutputs = bindMemoryOutputs(network, task.memory);

  function penalty(weights: Weights): Tensor {
    const memoryTerms = computeMemoryOutputs(weights).map((outputs, i) => {
      const block = task.memory[i];
      const change = T.sub(outputs, block.y as Tensor);
      return T.mul(quadraticForm(change, block.coupling), options.strength / countRows(block));
    });
    const weightTerm = T.mul(squaredNorm(weights), options.weightDecay);
    return T.mul(sumTensors([weightTerm, ...memoryTerms]), rows / 2);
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
 * It stores no labels, and predicts with the plain network. A step passes the whole memory through
 * the network. R costs M (M + the network's width) for each row and output. When the budget evicts
 * some of a task's inputs, the others keep their part of R.
 */
export const sfr = defineLearner({
  name: "sfr",
  summary: "Regularises the outputs at a few inputs, weighted by the curvature of all the rows",
  schema,
  presets: { images: imagePresetWithAdam(1e-3) },
  describeState: ({ coupling }) => ({ storesTargets: true, storesCoupling: coupling === "dual" }),
  learn: learnSfr,
});
