// Trains on one task by natural gradients. The step is that of `@fsvi/vi`, applied to the objective
// summed over the task's rows, so that its running curvature is the posterior's precision.
import type { Batch, LikelihoodParams, Optimizer, Weights } from "@fsvi/model";
import { commonOptions, expectedNll } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import {
  clamp,
  estimateGradientAndCurvature,
  vognOptimizer,
  type VognParams,
  vognStep,
} from "@fsvi/vi/internal";
import { z } from "zod";
import type { CommonOptions } from "../core/options";
import type { TaskContext } from "../core/task-context";
import { computePastNoiseLoss, countStepsDone, type TaskFit, trainOnTask } from "./gradient";

export const naturalGradientOptions = {
  learningRate: z
    .number()
    .positive()
    .default(0.03)
    .describe("α, the size of a natural-gradient step."),
  schedule: commonOptions.schedule.prefault("cosine").describe("How the learning rate decays."),
  momentum: z
    .number()
    .min(0)
    .lt(1)
    .default(0.9)
    .describe("The weight of the past in the running mean of the gradient."),
  curvatureRate: z
    .number()
    .positive()
    .max(1)
    .default(0.005)
    .describe("β, the weight of each new batch in the running precision."),
  curvature: z
    .enum(["empirical-fisher", "gauss-newton"])
    .default("empirical-fisher")
    .describe(
      "How the curvature is estimated: from each row's squared gradient, or as the exact Gauss-Newton diagonal, which costs a backward pass for each output.",
    ),
  initialPrecision: z
    .number()
    .positive()
    .default(1e4)
    .describe(
      "The smallest precision with which a weight starts a task. It keeps the first steps and draws small.",
    ),
  damping: z
    .number()
    .min(0)
    .default(0.01)
    .describe("γ, added to the curvature per row in each step, but not in the posterior."),
};

type Options = z.output<z.ZodObject<typeof naturalGradientOptions>> & CommonOptions;

interface NaturalGradientProblem {
  readonly initialMean: Weights;
  /** λ₀, for each weight. */
  readonly priorPrecision: Weights;
  /** Added to the negative log likelihood summed over the task's rows. */
  penalty(mean: Weights, step: Tensor): Tensor;
  /** The draws of the weights at each step. With 0 it trains at the mean. */
  readonly samples: number;
}

function createOptimizer({ network, data }: TaskContext, options: Options): Optimizer {
  const { momentum, curvatureRate } = options;
  const damping = data.x.shape[0] * options.damping;
  return vognOptimizer((state, { curvature, ...gradient }, steps) => {
    const scheduleFactor = options.schedule.factor(T.div(state.step, steps));
    const learningRate = T.cast(T.mul(scheduleFactor, options.learningRate), network.dtype);
    // This makes the momentum a running mean of the gradient, and not a sum.
    const scaledGradient = T.treeMap((leaf) => T.mul(leaf, 1 - momentum), gradient);
    return vognStep(
      state,
      { ...scaledGradient, curvature },
      {
        learningRate,
        momentum,
        curvatureRate,
        damping: T.treeMap(() => T.scalar(damping, network.dtype), state.params.mean),
        // The curvature lags behind, and lacks that of a penalty on functions, so it can be too small.
        maxMove: learningRate,
      },
    );
  });
}

/** The mean of `evaluate` over draws of one head's weights, or with no draws its value at the mean. */
function averageOverDraws<Tree>(
  { network, head }: TaskContext,
  params: VognParams,
  samples: number,
  key: Key,
  evaluate: (weights: Weights) => Tree,
): Tree {
  const mean = network.getHeadWeights(params.mean, head);
  if (samples === 0) return evaluate(mean);
  const precision = network.getHeadWeights(params.curvature, head);
  const drawLeaf = (mu: Tensor, normal: Tensor, lambda: Tensor) =>
    T.add(mu, T.div(normal, T.sqrt(lambda)));
  const evaluateDraw = (drawKey: Key) =>
    evaluate(T.treeMap(drawLeaf, mean, T.randomNormalLike(mean, drawKey), precision));
  const perDraw = T.vmap(evaluateDraw)(T.splitKeys(key, samples));
  return T.treeMap((draws) => T.mean(draws, 0), perDraw);
}

/**
 * The gradient in the noise, per row of this task and the head's earlier ones together. Each row
 * has a curvature near 1, so this is a natural gradient too. It is clipped to ±1.
 */
function combineNoiseGradients(
  task: TaskContext,
  likelihoodParams: LikelihoodParams,
  batchGradient: LikelihoodParams,
): LikelihoodParams {
  if (!likelihoodParams.logNoise) return {};
  const rows = task.data.x.shape[0];
  const allRows = rows + task.pastRows[task.head];
  const pastGradient = T.grad((params: LikelihoodParams) => computePastNoiseLoss(task, params));
  const combine = (current: Tensor, past: Tensor) =>
    clamp(T.div(T.add(T.mul(current, rows), past), allRows), -1, 1);
  return T.treeMap(combine, batchGradient, pastGradient(likelihoodParams));
}

/**
 * Fits a mean μ and a diagonal precision λ. With g and h the batch's means of each row's gradient
 * and of its square, and leaving out the momentum, a step is
 *
 * ```math
 * \lambda \leftarrow (1 - \beta) \lambda + \beta (N h + \lambda_0), \qquad
 * \mu \leftarrow \mu - \alpha \frac{N g + \nabla \text{penalty}}{\lambda + N \gamma}.
 * ```
 *
 * No weight moves by more than α in one step.
 */
export async function fitByNaturalGradients(
  task: TaskContext,
  options: Options,
  { initialMean, priorPrecision, penalty, samples }: NaturalGradientProblem,
): Promise<TaskFit<{ mean: Weights; precision: Weights }>> {
  const { network, head } = task;
  const architecture = network.architectures[head];
  const { likelihood, likelihoodParams } = task.likelihoods[head];
  const rows = task.data.x.shape[0];

  // Adds N times a mean over rows, which covers one head, to values that cover all heads.
  function addDataTerm(priorTerm: Weights, rowMean: Weights): Weights {
    const sum = T.treeMap(
      (prior, mean) => T.add(prior, T.mul(mean, rows)),
      network.getHeadWeights(priorTerm, head),
      rowMean,
    );
    return network.withHeadWeights(priorTerm, head, sum);
  }

  const loss = (params: VognParams, batch: Batch, key: Key) =>
    averageOverDraws(task, params, samples, key, (weights) =>
      expectedNll(likelihood, params.likelihoodParams, architecture.apply(weights, batch.x), batch),
    );

  function direction(params: VognParams, batch: Batch, key: Key): VognParams {
    const model = { architecture, likelihood };
    const estimates = averageOverDraws(task, params, samples, key, (weights) =>
      estimateGradientAndCurvature(
        model,
        weights,
        params.likelihoodParams,
        batch,
        options.curvature,
      ),
    );
    return {
      mean: addDataTerm(
        T.grad(penalty)(params.mean, countStepsDone(batch, options.steps)),
        estimates.mean,
      ),
      curvature: addDataTerm(priorPrecision, estimates.curvature),
      likelihoodParams: combineNoiseGradients(
        task,
        params.likelihoodParams,
        estimates.likelihoodParams,
      ),
    };
  }

  const headPrecision = T.treeMap(
    (precision) => T.maximum(precision, options.initialPrecision),
    network.getHeadWeights(priorPrecision, head),
  );
  const initialPrecision = network.withHeadWeights(priorPrecision, head, headPrecision);
  const { params, diagnostics } = await trainOnTask<VognParams, undefined>(
    task,
    { ...options, optimizer: createOptimizer(task, options) },
    {
      params: { mean: initialMean, curvature: initialPrecision, likelihoodParams },
      loss,
      direction,
    },
  );
  return {
    params: { mean: params.mean, precision: params.curvature },
    likelihoodParams: params.likelihoodParams,
    diagnostics,
  };
}
