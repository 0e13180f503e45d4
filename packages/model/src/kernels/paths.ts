// Draws of a Gaussian process as whole functions, which can be evaluated anywhere afterwards (Wilson, Borovitskiy,
// Terenin, Mostowsky and Deisenroth, 2020).
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { OptionError } from "../errors";
import { mapChunks } from "../training/work";
import type { Covariance, RandomFeatures } from "./standard-kernel";

/** Evaluates draws of one latent function at the rows of `x`, as rows × count. */
export type Paths = (x: Tensor) => Tensor;

export interface PathSettings {
  readonly count: number;
  readonly key: Key;
  readonly features?: number;
}

type FeatureKernel = Covariance & { readonly features?: RandomFeatures };

/** One latent function, conditioned on noisy values at some points. */
export interface ConditionedFunction {
  readonly points: Tensor;
  /** The noise variance: one for all the points, or one each. */
  readonly ridge: Tensor;
  /** R, with R Rᵀ = K + ridge. */
  readonly factor: Tensor;
  /** R⁻¹ times the values, as M × 1. */
  readonly whitened: Tensor;
}

export const DEFAULT_FEATURES = 2000;

/** Draws functions from the prior, as Gaussian combinations of random features. */
export function samplePriorPaths(
  kernel: FeatureKernel,
  { count, key, features = DEFAULT_FEATURES }: PathSettings,
): Paths {
  const computeFeatures = kernel.features?.bind(kernel);
  if (!computeFeatures)
    throw new OptionError(
      "These functions are drawn from random features, which a white, spline or infinite-width kernel lacks.",
    );
  const [featureKey, weightKey] = T.splitKey(key);
  const evaluate = T.jit((x: Tensor) => {
    const basis = computeFeatures(x, features, featureKey);
    const weights = T.randomNormal(weightKey, [features, count]);
    return T.div(T.matmul(basis, weights), Math.sqrt(features));
  });
  return (x) => mapChunks(x, features, evaluate);
}

/** Matheron's rule: a prior draw f plus the posterior mean of its residuals, k(x, Z) (K + ridge)⁻¹ (y − f(Z) − ε). */
export function samplePosteriorPaths(
  kernel: FeatureKernel,
  { points, ridge, factor, whitened }: ConditionedFunction,
  settings: PathSettings,
): Paths {
  const [priorKey, noiseKey] = T.splitKey(settings.key);
  const prior = samplePriorPaths(kernel, { ...settings, key: priorKey });
  const noiseDeviation = T.reshape(T.sqrt(ridge), [-1, 1]);
  const noise = T.mul(noiseDeviation, T.randomNormal(noiseKey, [points.shape[0], settings.count]));
  const whitenedPrior = T.solveTriangular(factor, T.add(prior(points), noise));
  const weights = T.solveTriangular(factor, T.sub(whitened, whitenedPrior), { transpose: true });
  return (x) => T.add(prior(x), T.matmul(kernel.gram(x, points), weights));
}
