import { sumTensors } from "@fsvi/laplace/internal";
import type { MeanField, Optimizer, Weights } from "@fsvi/model";
import { networkOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawWeights, getVariances, subtractWeights } from "@fsvi/vi/internal";
import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  imagePresetWithAdam,
  meanFieldOptions,
  priorPrecisionOption,
} from "../core/options";
import {
  getPreviousMeanField,
  getPriorMean,
  type TaskContext,
  type TaskResult,
  withLikelihoodParams,
} from "../core/task-context";
import { fullLike, squaredNorm } from "../core/weights";
import { diagonal } from "../curvature/diagonal";
import { accumulateCurvature } from "../curvature/structure";
import { fitMeanField, fitPointEstimate } from "../fitting/gradient";
import { fitByNaturalGradients, naturalGradientOptions } from "../fitting/natural-gradient";
import { memoryOptions } from "../memory/options";
import { updateMemory } from "../memory/update";
import {
  type Anchor,
  type AnchorStack,
  measureAnchors,
  stackAnchors,
  tasksPerStepOption,
} from "../objectives/anchors";
import { bindWeightKl } from "../objectives/divergences";
import { computePredictionKernel, invertKernel } from "../objectives/memorable-past";
import { applyInverseLink } from "../objectives/targets";

const schema = z
  .strictObject({
    ...gradientOptions,
    // A saturated probability has no gradient, so the penalty cannot undo a step that overshoots.
    optimizer: networkOptions({ steps: 1, learningRate: 0.003 }).optimizer,
    ...memoryOptions({ selection: "lambda" }),
    strength: z
      .number()
      .positive()
      .default(1)
      .describe("τ₀, the weight of the penalty on the memory against the mean loss of a row."),
    kernel: z
      .enum(["laplace", "identity"])
      .default("laplace")
      .describe(
        "K, the covariance of the stored predictions: from a diagonal Laplace approximation, or the identity, which is the L2 variant.",
      ),
    jitter: z
      .number()
      .positive()
      .default(1e-3)
      .describe(
        "Added to the diagonal of K. It caps the weight of a confident row, which would otherwise keep new tasks from being learned.",
      ),
    priorPrecision: priorPrecisionOption(1e-3),
    clipNorm: z
      .number()
      .positive()
      .nullable()
      .default(1)
      .describe("The largest norm of a gradient, as a multiple of τ₀, or null for no clipping."),
    proximity: z
      .number()
      .min(0)
      .default(0)
      .describe("The precision of a Gaussian penalty centred on the last task's weights."),
    tasksPerStep: tasksPerStepOption,
    refreshEvery: z
      .int()
      .positive()
      .optional()
      .describe(
        "Recomputes K at the current weights, every this many steps. By default it is computed once for each task.",
      ),
    predictive: z
      .enum(["network", "linearized"])
      .default("network")
      .describe(
        "Predicts with the plain network, or with the Gaussian process of its diagonal Laplace approximation.",
      ),
    inference: z
      .enum(["point", "ogn", "variational"])
      .default("point")
      .describe(
        "Fits a point estimate by the optimiser; the same by natural gradients, which track the curvature; or a mean-field Gaussian over the weights.",
      ),
    ogn: z
      .strictObject(naturalGradientOptions)
      .prefault({})
      .describe("The settings of the natural-gradient steps of ogn, as in the vogn learner."),
    ...meanFieldOptions,
  })
  .refine(
    ({ refreshEvery, inference }) => !refreshEvery || inference === "point",
    'refreshEvery needs inference: "point"',
  );

type Options = z.output<typeof schema>;

/** The optimiser, with each gradient scaled down to a norm of at most `clipNorm` times τ₀. */
function withGradientClipping({ optimizer, clipNorm, strength }: Options): Optimizer {
  if (!clipNorm) return optimizer;
  const maxNorm = clipNorm * strength;
  return {
    ...optimizer,
    update(state, gradients, steps) {
      const norm = T.sqrt(squaredNorm(gradients as Weights));
      const factor = T.div(maxNorm, T.maximum(norm, maxNorm));
      const clipped = T.treeMap((leaf) => T.mul(leaf, T.cast(factor, leaf.dtype)), gradients);
      return optimizer.update(state, clipped, steps);
    },
  };
}

/** K at the inputs `x` of one head, given the weights and their variances for all heads. */
function computeHeadKernel(
  { network, likelihoods }: TaskContext,
  weights: Weights,
  variances: Weights,
  { head, x }: { head: number; x: Tensor },
): Tensor {
  return computePredictionKernel(
    network.architectures[head],
    likelihoods[head],
    network.getHeadWeights(weights, head),
    network.getHeadWeights(variances, head),
    x,
  );
}

/** N τ₀ / 2, the factor on the memory's terms when the loss is summed over the task's N rows. */
const memoryWeight = ({ data }: TaskContext, { strength }: Options) =>
  (strength * data.x.shape[0]) / 2;

/** The functional regulariser, for the given variances of the previous weights. */
function createRegularizer(task: TaskContext, options: Options, variances: Weights) {
  const { network, memory, likelihoods, posterior } = task;
  const predict = (weights: Weights, head: number, x: Tensor) =>
    applyInverseLink(likelihoods[head].likelihood, network.apply(weights, head, x));
  const computeInverseKernel = T.jit((weights: Weights, head: number, x: Tensor) =>
    invertKernel(computeHeadKernel(task, weights, variances, { head, x }), options.jitter),
  );

  /** For each memory block, the previous predictions and K⁻¹ in float64, with K at `weights`. */
  function computeAnchors(weights: Weights): Anchor[] {
    return memory.map(({ head, x }) => ({
      target: predict(posterior.mean, head, x),
      matrices: options.kernel === "laplace" ? computeInverseKernel(weights, head, x) : undefined,
    }));
  }

  function penalty(weights: Weights, stacks: readonly AnchorStack[], step: Tensor): Tensor {
    const settings = {
      predict: (head: number, x: Tensor) => predict(weights, head, x),
      weighBlock: () => memoryWeight(task, options),
      tasksPerStep: options.tasksPerStep,
    };
    const memoryTerm = measureAnchors(stacks, settings, step);
    if (options.proximity === 0) return memoryTerm;
    const distance = squaredNorm(subtractWeights(weights, posterior.mean));
    return T.add(memoryTerm, T.mul(distance, options.proximity / 2));
  }

  return { computeAnchors, penalty };
}

/** The precision of the previous diagonal Laplace approximation, and the regulariser that it gives. */
function createLaplaceRegularizer(task: TaskContext, options: Options) {
  const curvature = task.posterior.curvature as Weights;
  const precision = T.treeMap((leaf) => T.add(leaf, options.priorPrecision), curvature);
  const variances = T.treeMap((leaf) => T.div(1, leaf), precision);
  return { precision, ...createRegularizer(task, options, variances) };
}

/** Trains by the optimiser, and then adds the task's curvature. */
async function learnPointEstimate(task: TaskContext, options: Options): Promise<TaskResult> {
  const { head, data, posterior } = task;
  const { refreshEvery } = options;
  const { computeAnchors, penalty } = createLaplaceRegularizer(task, options);
  const computeStacks = (weights: Weights) => stackAnchors(task.memory, computeAnchors(weights));
  const stacks = computeStacks(posterior.mean);

  const settings = { ...options, optimizer: withGradientClipping(options) };
  const fit = refreshEvery
    ? fitPointEstimate(
        task,
        settings,
        (weights, _, step, current) => penalty(weights, current, step),
        {
          initial: stacks,
          isDue: (step) => step % refreshEvery === 0,
          update: async ({ params }) => computeStacks(params),
        },
      )
    : fitPointEstimate(task, settings, (weights, _, step) => penalty(weights, stacks, step));
  const { params: mean, likelihoodParams, diagnostics } = await fit;

  const curvature = await accumulateCurvature(
    diagonal,
    withLikelihoodParams(task, likelihoodParams),
    posterior.curvature as Weights,
    mean,
    { head, ...data },
  );
  return { posterior: { ...posterior, mean, curvature }, likelihoodParams, diagnostics };
}

/** Trains by online Gauss-Newton (OGN), whose running precision gives the curvature. */
async function learnByOgn(task: TaskContext, options: Options): Promise<TaskResult> {
  const { posterior } = task;
  const { precision, computeAnchors, penalty } = createLaplaceRegularizer(task, options);
  const stacks = stackAnchors(task.memory, computeAnchors(posterior.mean));
  const settings = { ...options, ...options.ogn };
  const { params, likelihoodParams, diagnostics } = await fitByNaturalGradients(task, settings, {
    initialMean: posterior.mean,
    priorPrecision: precision,
    penalty: (weights, step) => penalty(weights, stacks, step),
    samples: 0,
  });
  const curvature = T.treeMap(
    (leaf) => T.maximum(T.sub(leaf, options.priorPrecision), 0),
    params.precision,
  );
  return {
    posterior: { ...posterior, mean: params.mean, curvature },
    likelihoodParams,
    diagnostics,
  };
}

/**
 * Adds tr(K_old⁻¹ K) to the penalty, and evaluates both at a draw of the weights. A KL divergence
 * from N(w_old, 1/δ) bounds the variances that nothing else constrains.
 */
async function learnMeanField(task: TaskContext, options: Options): Promise<TaskResult> {
  const previous = getPreviousMeanField(task);
  const regularizer = createRegularizer(task, options, getVariances(previous));
  const anchors = regularizer.computeAnchors(previous.mean);
  const stacks = stackAnchors(task.memory, anchors);
  const weightKl = bindWeightKl({
    mean: getPriorMean(task),
    logVariance: fullLike(previous.mean, -Math.log(options.priorPrecision)),
  });

  function penalty(q: MeanField, key: Key, step: Tensor): Tensor {
    const weights = drawWeights(q, key);
    const traceTerms = task.memory.map((block, i) => {
      const kernel = computeHeadKernel(task, weights, getVariances(q), block);
      const inverseKernel = anchors[i].matrices ?? T.eye(block.x.shape[0]);
      return T.mul(T.sum(T.mul(kernel, inverseKernel)), memoryWeight(task, options));
    });
    return sumTensors([weightKl(q), regularizer.penalty(weights, stacks, step), ...traceTerms]);
  }

  const settings = { ...options, optimizer: withGradientClipping(options) };
  const {
    params: posterior,
    likelihoodParams,
    diagnostics,
  } = await fitMeanField(task, settings, penalty);
  return { posterior, likelihoodParams, diagnostics };
}

const inferenceMethods = {
  point: learnPointEstimate,
  ogn: learnByOgn,
  variational: learnMeanField,
};

/**
 * Functional regularisation of the memorable past (Pan et al., 2020; Swaroop, 2022). Let d be the
 * change of the predicted probabilities at the inputs stored for task s, and K their covariance
 * under a diagonal Laplace approximation. It minimises
 *
 * ```math
 * \frac{1}{N} \sum_{i \in D_t} \ell_i + \frac{\tau_0}{2} \sum_{s < t} \sum_k d_{sk}^\top K_{sk}^{-1} d_{sk}.
 * ```
 *
 * It stores no labels. A step passes the memory of `tasksPerStep` tasks through the network, and
 * needs no Jacobian. Each task starts by building K for every earlier one, which costs the square of
 * its stored rows for each weight.
 */
export const fromp = defineLearner({
  name: "fromp",
  summary:
    "Regularises the predictions at a few memorable inputs, weighted by a Laplace Gaussian process",
  schema,
  presets: { images: { ...imagePresetWithAdam(1e-3), strength: 0.1 } },
  describeState({ inference, initialVariance, priorPrecision, predictive }) {
    if (inference === "variational") return { initialVariance };
    const linearized = predictive === "linearized";
    return { curvature: { structure: "diagonal", priorPrecision, linearized } };
  },
  async learn(task, options) {
    const result = await inferenceMethods[options.inference](task, options);
    const trainedTask = withLikelihoodParams(task, result.likelihoodParams);
    const { memory } = await updateMemory(trainedTask, options, result.posterior.mean);
    return { ...result, memory };
  },
});
