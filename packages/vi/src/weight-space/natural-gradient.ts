// The natural-gradient step of variational online Gauss-Newton (VOGN), and the estimates that it
// takes. The prior and the scale of the objective are left to the caller.
import {
  type Batch,
  type Likelihood,
  type LikelihoodParams,
  logLikelihood,
  OptionError,
  type Optimizer,
  type Weights,
} from "@fsvi/model";
import {
  describeComponent,
  expectedNll,
  linearize,
  type NetworkSetup,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { clamp } from "../common/tensors";

export interface VognParams {
  /** μ, the mean of the weights. */
  readonly mean: Weights;
  /** s, the running mean of the diagonal curvature. */
  readonly curvature: Weights;
  /** θ, the likelihood's parameters. */
  readonly likelihoodParams: LikelihoodParams;
}

/** What one batch gives: the gradients g in `mean` and g_θ in `noise`, and h in `curvature`. */
type VognEstimates = VognParams;

/** m and m_θ. */
type Velocity = Pick<VognParams, "mean" | "likelihoodParams">;

interface VognState {
  readonly params: VognParams;
  readonly moments: readonly [Velocity];
  /** How many steps have been taken, as a float64 scalar. */
  readonly step: Tensor;
}

/** Tensors here have the network's dtype. */
interface VognStepSettings {
  /** α, after any schedule. */
  readonly learningRate: Tensor;
  /** β₁. */
  readonly momentum: number;
  /** β₂. */
  readonly curvatureRate: Tensor | number;
  /** d, a scalar for each tensor of weights. */
  readonly damping: Weights;
  /** The furthest that one weight may move in one step. By default there is no limit. */
  readonly maxMove?: Tensor;
  /** Whether to keep each weight's g within ±√(s + d). Defaults to false. */
  readonly clipsGradient?: boolean;
}

/**
 * One step of VOGN (Khan et al., 2018; Osawa et al., 2019). Elementwise,
 *
 * ```math
 * s \leftarrow (1 - \beta_2)\, s + \beta_2 h, \qquad
 * m \leftarrow \beta_1 m + g, \qquad
 * \mu \leftarrow \mu - \frac{\alpha\, m}{s + d}.
 * ```
 *
 * Unlike Adam it takes no square root and corrects no bias. The likelihood's few parameters have a
 * curvature near 1 for each row, so they take plain momentum steps, m_θ ← β₁ m_θ + g_θ and
 * θ ← θ − α m_θ. The cost is linear in the number of weights.
 */
export function vognStep(
  { params, moments: [previousVelocity], step }: VognState,
  { curvature: batchCurvature, ...gradient }: VognEstimates,
  { learningRate, momentum, curvatureRate, damping, maxMove, clipsGradient }: VognStepSettings,
): VognState {
  const decay = typeof curvatureRate === "number" ? 1 - curvatureRate : T.sub(1, curvatureRate);
  const curvature = T.treeMap(
    (s, h) => T.add(T.mul(s, decay), T.mul(h, curvatureRate)),
    params.curvature,
    batchCurvature,
  );
  const clipGradient = (g: Tensor, s: Tensor, d: Tensor) => {
    const bound = T.sqrt(T.add(s, d));
    return clamp(g, T.neg(bound), bound);
  };
  const mean = clipsGradient
    ? T.treeMap(clipGradient, gradient.mean, curvature, damping)
    : gradient.mean;
  const velocity = T.treeMap((m, g) => T.add(T.mul(m, momentum), g), previousVelocity, {
    ...gradient,
    mean,
  });

  const moveMean = (mu: Tensor, m: Tensor, s: Tensor, d: Tensor) => {
    const move = T.div(T.mul(m, learningRate), T.add(s, d));
    return T.sub(mu, maxMove ? clamp(move, T.neg(maxMove), maxMove) : move);
  };
  const moveNoise = (theta: Tensor, m: Tensor) => T.sub(theta, T.mul(m, learningRate));
  return {
    params: {
      mean: T.treeMap(moveMean, params.mean, velocity.mean, curvature, damping),
      curvature,
      likelihoodParams: T.treeMap(moveNoise, params.likelihoodParams, velocity.likelihoodParams),
    },
    moments: [velocity],
    step: T.add(step, 1),
  };
}

/** Wraps a call of {@link vognStep} as an optimiser for `train`, which starts without momentum. */
export function vognOptimizer(
  update: (state: VognState, estimates: VognEstimates, steps: number) => VognState,
): Optimizer {
  const init = (params: VognParams): VognState => ({
    params,
    moments: [
      T.treeMap(T.zerosLike, { mean: params.mean, likelihoodParams: params.likelihoodParams }),
    ],
    step: T.scalar(0),
  });
  // An Optimizer takes any tree of parameters, but this one is only ever given VognParams.
  return { ...describeComponent("optimizer", "vogn", {}), init, update } as unknown as Optimizer;
}

type CurvatureKind = "empirical-fisher" | "gauss-newton";

/** Columns r, as columns × rows × latents, such that Σ r rᵀ is each row's curvature in `f`. */
function factorOutputCurvature(
  kind: CurvatureKind,
  likelihood: Likelihood,
  likelihoodParams: LikelihoodParams,
  f: Tensor,
  y: Tensor,
): Tensor {
  if (kind === "empirical-fisher") {
    const score = T.grad((outputs: Tensor) =>
      T.sum(logLikelihood(likelihood, likelihoodParams, outputs, y)),
    );
    return T.expandDims(score(f), 0);
  }
  if (!likelihood.fisherFactor)
    throw new OptionError(
      'This likelihood has no fisherFactor, so it needs curvature: "empirical-fisher".',
    );
  return likelihood.fisherFactor(likelihoodParams, f, y);
}

/**
 * The gradient g and the diagonal curvature h of the batch's mean negative log likelihood, at one
 * set of weights. For the empirical Fisher, h is the mean of each row's squared gradient.
 */
export function estimateGradientAndCurvature(
  { architecture, likelihood }: Pick<NetworkSetup, "architecture" | "likelihood">,
  weights: Weights,
  likelihoodParams: LikelihoodParams,
  batch: Batch,
  kind: CurvatureKind,
): VognEstimates {
  const loss = (params: { weights: Weights; likelihoodParams: LikelihoodParams }) => {
    const { output } = architecture.applyToBatch(params.weights, batch.x);
    return expectedNll(likelihood, params.likelihoodParams, output, batch);
  };
  const gradient = T.grad(loss)({ weights, likelihoodParams });

  const { statistics } = architecture.applyToBatch(weights, batch.x);
  const linearization = linearize(architecture.withStatistics(statistics), weights, batch.x, (f) =>
    factorOutputCurvature(kind, likelihood, likelihoodParams, f, batch.y),
  );
  return {
    mean: gradient.weights,
    likelihoodParams: gradient.likelihoodParams,
    curvature: linearization.sumSquares(batch.weights),
  };
}
