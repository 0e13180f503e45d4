import { sumTensors } from "@fsvi/laplace/internal";
import { logLikelihood, type MeanField, type Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawWeights, subtractWeights } from "@fsvi/vi/internal";
import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  imagePresetWithAdam,
  meanFieldOptions,
  priorPrecisionOption,
} from "../core/options";
import {
  fillUntrainedLayers,
  getPreviousMeanField,
  getPriorMean,
  type TaskContext,
  type TaskResult,
  withLikelihoodParams,
} from "../core/task-context";
import { squaredNorm } from "../core/weights";
import { diagonal } from "../curvature/diagonal";
import { accumulateCurvature } from "../curvature/structure";
import { STRUCTURE_NAMES, structures } from "../curvature/structures";
import { drawHeadOutputs, fitMeanField, fitPointEstimate } from "../fitting/gradient";
import { groupByHead, type HeadMemory } from "../memory/blocks";
import { memoryOptions } from "../memory/options";
import { listUnselectedRows } from "../memory/selection";
import { updateMemory } from "../memory/update";
import { bindWeightKl, computePrecisions } from "../objectives/divergences";
import { applyInverseLink } from "../objectives/targets";

const schema = z
  .strictObject({
    ...gradientOptions,
    ...memoryOptions({ selection: "lambda" }),
    structure: z
      .enum([...STRUCTURE_NAMES, "none"])
      .default("diagonal")
      .describe(
        "How the Gauss-Newton matrix of the rows outside the memory is stored. none gives the vanilla K-prior.",
      ),
    priorPrecision: priorPrecisionOption(0.1),
    functionWeight: z
      .number()
      .positive()
      .default(10)
      .describe("ρ, the weight of the function-space term on the memory. In theory it is 1."),
    strength: z
      .number()
      .positive()
      .default(1)
      .describe("τ, the weight of the weight-space term. In theory it is 1."),
    variational: z
      .boolean()
      .default(false)
      .describe(
        "Keeps a mean-field Gaussian over the weights. Only then do the initial variance and the numbers of draws apply.",
      ),
    ...meanFieldOptions,
  })
  .refine(
    ({ variational, structure }) => !variational || ["diagonal", "none"].includes(structure),
    "a variational K-prior needs the structure diagonal or none",
  );

type Options = z.output<typeof schema>;

/** The Monte Carlo draws for expectations under the previous posterior. */
const TARGET_DRAWS = 100;
const CURVATURE_DRAWS = 10;

/** The outputs at one head's stored inputs, as samples × rows × outputs. */
type DrawOutputs<Params> = (
  params: Params,
  stored: HeadMemory,
  samples: number,
  key: Key,
) => Tensor;

/**
 * A function that gives ρ Σ ℓ(t, f) over each head's stored inputs, where the soft targets t are
 * the predictions before this task.
 */
function bindFunctionTerms<Params>(
  task: TaskContext,
  { functionWeight, trainingSamples }: Options,
  previous: Params,
  drawOutputs: DrawOutputs<Params>,
): (params: Params, key: Key) => Tensor[] {
  const terms = groupByHead(task.memory).map((stored) => {
    const { likelihood, likelihoodParams } = task.likelihoods[stored.head];
    const computeSoftTargets = T.jit(() => {
      const outputs = drawOutputs(previous, stored, TARGET_DRAWS, T.foldIn(task.key, -2));
      return T.mean(applyInverseLink(likelihood, outputs), 0);
    });
    const softTargets = computeSoftTargets();
    return (params: Params, key: Key) => {
      const outputs = drawOutputs(params, stored, trainingSamples, T.foldIn(key, stored.head));
      const logLikelihoods = T.mean(
        logLikelihood(likelihood, likelihoodParams, outputs, softTargets),
        0,
      );
      return T.mul(T.cast(T.sum(logLikelihoods), "float64"), -functionWeight);
    };
  });
  return (params, key) => terms.map((term) => term(params, key));
}

async function learnPointEstimate(task: TaskContext, options: Options): Promise<TaskResult> {
  const { network, head, data, posterior } = task;
  const structure = options.structure === "none" ? undefined : structures[options.structure];
  const priorMean = getPriorMean(task);
  const quadraticForm = structure
    ? structure.bindQuadraticForm(network, posterior.curvature)
    : () => T.scalar(0);
  const applyNetwork: DrawOutputs<Weights> = (weights, stored) =>
    T.expandDims(network.apply(weights, stored.head, stored.x), 0);
  const computeFunctionTerms = bindFunctionTerms(task, options, posterior.mean, applyNetwork);

  function penalty(weights: Weights, key: Key): Tensor {
    const step = subtractWeights(weights, priorMean);
    const distance = T.add(quadraticForm(step), T.mul(squaredNorm(step), options.priorPrecision));
    const weightTerm = T.mul(distance, options.strength / 2);
    return sumTensors([weightTerm, ...computeFunctionTerms(weights, key)]);
  }

  const {
    params: mean,
    likelihoodParams,
    diagnostics,
  } = await fitPointEstimate(task, options, penalty);
  const trainedTask = withLikelihoodParams(task, likelihoodParams);
  const { memory, evicted, selectedRows } = await updateMemory(trainedTask, options, mean);
  if (!structure) return { posterior: { mean }, memory, likelihoodParams, diagnostics };

  // The curvature stands for every row that is not in the memory.
  const unselected = {
    head,
    x: T.gather(data.x, listUnselectedRows(selectedRows, data.x.shape[0])),
  };
  let { curvature } = posterior;
  for (const inputs of [unselected, ...groupByHead(evicted)])
    curvature = await accumulateCurvature(structure, trainedTask, curvature, mean, inputs);
  return { posterior: { ...posterior, mean, curvature }, memory, likelihoodParams, diagnostics };
}

/** The previous posterior's precision minus the memory's expected curvature, and at least δ. */
async function computePrecisionWithoutMemory(
  task: TaskContext,
  { structure, priorPrecision }: Options,
): Promise<Weights> {
  const zero = diagonal.init(task.network);
  if (structure === "none") return T.treeMap((leaf) => T.add(leaf, priorPrecision), zero);

  const previous = getPreviousMeanField(task);
  let curvatureSum = zero;
  for (const key of T.splitKey(T.foldIn(task.key, -3), CURVATURE_DRAWS)) {
    const weights = drawWeights(previous, key);
    for (const stored of groupByHead(task.memory))
      curvatureSum = await accumulateCurvature(diagonal, task, curvatureSum, weights, stored);
  }
  const remainder = T.treeMap(
    (precision, sum) => T.maximum(T.sub(precision, T.div(sum, CURVATURE_DRAWS)), priorPrecision),
    computePrecisions(previous),
    curvatureSum,
  );
  return fillUntrainedLayers(task, remainder, priorPrecision);
}

async function learnMeanField(task: TaskContext, options: Options): Promise<TaskResult> {
  const priorLogVariance = T.treeMap(
    (precision) => T.neg(T.log(T.mul(precision, options.strength))),
    await computePrecisionWithoutMemory(task, options),
  );
  const weightKl = bindWeightKl({ mean: getPriorMean(task), logVariance: priorLogVariance });
  const drawOutputs: DrawOutputs<MeanField> = (q, stored, samples, key) =>
    drawHeadOutputs(task.network, q, stored, samples, key);
  const previous = getPreviousMeanField(task);
  const computeFunctionTerms = bindFunctionTerms(task, options, previous, drawOutputs);
  const penalty = (q: MeanField, key: Key) =>
    sumTensors([weightKl(q), ...computeFunctionTerms(q, key)]);

  const {
    params: posterior,
    likelihoodParams,
    diagnostics,
  } = await fitMeanField(task, options, penalty);
  const { memory } = await updateMemory(
    withLikelihoodParams(task, likelihoodParams),
    options,
    posterior.mean,
  );
  return { posterior, memory, likelihoodParams, diagnostics };
}

/**
 * Knowledge-adaptation priors (Khan and Swaroop, 2021; Swaroop, 2022). They reconstruct the
 * gradient of the earlier tasks from a few stored inputs u, the predictions t there, and the
 * Gauss-Newton matrix G of the rows that were not stored. With w* the last task's weights, it minimises
 *
 * ```math
 * \sum_{i \in D_t} \ell_i + \rho \sum_m \ell\big(t_m, f_w(u_m)\big) + \frac{\tau}{2} (w - w_*)^\top (G + \delta I) (w - w_*).
 * ```
 *
 * It stores no labels. For linear regression with ρ = τ = 1 and the full G it equals retraining,
 * whatever the memory. A step passes the whole memory through the network. {@link adapt} makes
 * other changes to a trained network.
 */
export const kPrior = defineLearner({
  name: "k-prior",
  summary: "Rebuilds the gradient of earlier tasks from stored inputs and a curvature",
  schema,
  presets: {
    images: {
      ...imagePresetWithAdam(3e-4),
      priorPrecision: 1e-3,
      functionWeight: 50,
      strength: 100,
    },
  },
  describeState({ variational, initialVariance, structure, priorPrecision }) {
    if (variational) return { initialVariance };
    if (structure === "none") return {};
    return { curvature: { structure, priorPrecision, linearized: false } };
  },
  learn: (task, options) =>
    options.variational ? learnMeanField(task, options) : learnPointEstimate(task, options),
});
