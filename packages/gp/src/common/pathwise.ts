// Pathwise sampling: whole functions that can be evaluated anywhere afterwards (Wilson, Borovitskiy, Terenin,
// Mostowsky and Deisenroth, 2020).
import { type Inputs, OptionError, type SampleOptions, type Units } from "@fsvi/model";
import { mapChunks, parseOptions, readInputs, unstandardize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { standardizeRows } from "./rows";
import type { Covariance, RandomFeatures } from "./standard-kernel";

/** Options of `pathwise`. */
export interface PathwiseOptions extends SampleOptions {
  /** How many random features approximate the prior, whose covariance is then off by about 1 / √features. Defaults to 2,000. */
  features?: number;
}

/** Evaluates sampled functions at any rows: count × rows, and × functions if the likelihood has several. */
export type SampledFunctions = (x: Inputs) => number[][] | number[][][];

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

const DEFAULT_FEATURES = 2000;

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

const schema = z.strictObject({
  count: z.int().positive().default(20),
  seed: z.int().default(0),
  features: z.int().positive().max(1e5).default(DEFAULT_FEATURES),
});

/**
 * Builds a posterior's `pathwise` method, which works in the user's units.
 *
 * @param samplePaths - Draws one latent function, in standardised units.
 */
export function createPathwiseSampler(
  units: Units,
  latents: number,
  samplePaths: (latent: number, settings: PathSettings) => Paths,
): (options?: PathwiseOptions) => SampledFunctions {
  return (options) => {
    const { seed, ...sizes } = parseOptions("pathwise", schema, options);
    const keys = T.splitKey(T.randomKey(seed), latents);
    const pathsByLatent = keys.map((key, latent) => samplePaths(latent, { ...sizes, key }));
    return (inputs) => {
      const x = standardizeRows(inputs, units);
      const valuesByLatent = pathsByLatent.map((paths) => T.transpose(paths(x)));
      const standardValues = T.stack(valuesByLatent, 2);
      let values = units.classes ? standardValues : unstandardize(standardValues, units.targets);
      if (units.meanFunction) {
        const trend = units.meanFunction.evaluate(readInputs(inputs, "x", units.inputShape));
        const outputs = units.targets.scale.size;
        // Any further latent functions, such as those of an input-dependent noise, have no trend.
        values = T.add(
          values,
          T.pad(T.reshape(trend, [x.shape[0], outputs]), [[0, latents - outputs]]),
        );
      }
      return (latents === 1 ? T.squeeze(values, 2) : values).toArray<number[][]>();
    };
  };
}
