// A Gaussian-process prior at a pool of random measurement sets, each factored once.
import { type Architecture, type FitContext, OptionError, type Problem } from "@fsvi/model";
import type { FittedGaussianPrior } from "@fsvi/priors";
import { contextSchema, gaussianPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

export const measurementOptions = {
  prior: gaussianPriorSchema.prefault("gp").describe("A Gaussian prior on the functions."),
  conditioned: z
    .boolean()
    .default(false)
    .describe(
      "Whether the prior is conditioned on up to 1,000 training rows, as it seems to be in the paper. This counts their targets twice.",
    ),
  context: contextSchema
    .prefault({ type: "mixed", samplers: ["data", { type: "box", margin: 0 }] })
    .describe("How the inputs are drawn at which the functions are compared with the prior."),
  contextPoints: z
    .int()
    .positive()
    .max(1000)
    .default(40)
    .describe("M, the inputs in each measurement set."),
  contextSets: z
    .int()
    .positive()
    .min(2)
    .max(1000)
    .default(64)
    .describe("How many measurement sets are drawn at the start, to be reused throughout."),
  priorJitter: z
    .number()
    .positive()
    .default(1e-3)
    .describe(
      "White noise added to the prior, as a share of its variance. Less of it makes the steps shorter.",
    ),
};

type MeasurementOptions = z.output<z.ZodObject<typeof measurementOptions>>;

/** M inputs, and an independent Gaussian over each latent function's values there. */
export interface MeasurementSet {
  readonly x: Tensor;
  /** latents × M × 1. */
  readonly mean: Tensor;
  /** The Cholesky factor of the covariance: latents × M × M, or 1 × M × M if they share it. */
  readonly factor: Tensor;
}

/** Between draws × M × latents and latents × M × draws. */
const swapDrawsAndLatents = (f: Tensor) => T.transpose(f, [2, 1, 0]);

/** The mean log density of function values of draws × M × latents, up to a constant. */
export function gaussianLogDensity({ mean, factor }: MeasurementSet, f: Tensor): Tensor {
  const centered = T.sub(swapDrawsAndLatents(T.cast(f, "float64")), mean);
  const whitened = T.solveTriangular(factor, centered);
  return T.div(T.sum(T.square(whitened)), -2 * f.shape[0]);
}

/** Draws function values, as draws × M × latents. */
export function drawGaussian({ mean, factor }: MeasurementSet, draws: number, key: Key): Tensor {
  const noise = T.randomNormal(key, mean.shape.with(2, draws));
  return swapDrawsAndLatents(T.add(mean, T.matmul(factor, noise)));
}

/** The Cholesky factor of a covariance, after adding `share` times the mean variance of `reference` to its diagonal. */
export function factorWithJitter(
  covariance: Tensor,
  share: number,
  reference = covariance,
): Tensor {
  const meanVariance = T.mean(T.diagonal(reference), -1, { keepDims: true });
  return T.choleskyWithJitter(T.addDiagonal(covariance, T.mul(meanVariance, share))).factor;
}

/** The noise variance that the prior's fit found, as latents × 1. */
function requireFittedNoise({ noiseVariances }: FittedGaussianPrior): Tensor {
  if (noiseVariances) return T.tensor(noiseVariances.map((variance) => [variance]));
  throw new OptionError(
    "conditioned needs a gp prior with optimize on, which fits the noise as well.",
  );
}

const MAX_CONDITIONED_ROWS = 1000;

/** Conditions the prior on some training rows. The result gives, at any inputs, the mean and the covariance that those rows explain. */
function conditionPrior(
  { x, y, likelihood, latents }: Problem,
  prior: FittedGaussianPrior,
  key: Key,
) {
  // Each latent function costs one factorisation, which is cubic in the rows.
  const size = Math.min(x.shape[0], Math.ceil(MAX_CONDITIONED_ROWS / Math.cbrt(latents)));
  const rows = T.slice(T.randomPermutation(key, x.shape[0]), 0, size);
  const inputs = T.gather(x, rows);
  const targets = likelihood.latentTargets(T.gather(y, rows));
  const noiseVariance = targets.variance
    ? T.transpose(targets.variance)
    : requireFittedNoise(prior);
  const { factor } = T.choleskyWithJitter(T.addDiagonal(prior.covariance(inputs), noiseVariance));
  const whitenedTargets = T.solveTriangular(factor, T.expandDims(T.transpose(targets.mean), 2));
  return (points: Tensor) => {
    const joint = prior.covariance(T.concat([inputs, points]));
    const pointColumns = T.slice(joint, size, size + points.shape[0], 2);
    const crossCovariance = T.slice(pointColumns, 0, size, 1);
    const projection = T.transpose(T.solveTriangular(factor, crossCovariance));
    return { mean: T.matmul(projection, whitenedTargets), explained: T.gram(projection) };
  };
}

export interface MeasurementPool {
  /** The number of sets. */
  readonly size: number;
  readonly prior: FittedGaussianPrior;
  /** One set, by an int32 scalar or a number. */
  at(index: Tensor | number): MeasurementSet;
}

/** Fits the prior, draws the measurement sets, and factors the prior's covariance at each. */
export async function buildMeasurementPool(
  problem: Problem,
  architecture: Architecture,
  options: MeasurementOptions,
  { key, monitor }: FitContext,
): Promise<MeasurementPool> {
  const { contextPoints, contextSets, priorJitter } = options;
  const [priorKey, rowKey, pointKey] = T.splitKey(key, 3);
  const drawPoints = options.context.bind(problem);
  const prior = await options.prior.fit(problem, { key: priorKey, monitor, architecture });
  const predictFromData = options.conditioned
    ? conditionPrior(problem, prior, rowKey)
    : () => ({ mean: T.zeros([problem.latents, contextPoints, 1]), explained: 0 });

  const drawSet = T.jit((setKey: Key): MeasurementSet => {
    const x = drawPoints(setKey, contextPoints);
    const covariance = prior.covariance(x);
    if (covariance.shape[2] !== contextPoints)
      throw new OptionError("This method needs a prior with independent outputs. Use gfsvi.");
    const { mean, explained } = predictFromData(x);
    const factor = factorWithJitter(T.sub(covariance, explained), priorJitter, covariance);
    return { x, mean, factor };
  });
  const sets: MeasurementSet[] = [];
  for (const [step, setKey] of T.splitKey(pointKey, contextSets).entries()) {
    if (monitor.due())
      await monitor.report({ phase: "factoring the prior", step, steps: contextSets });
    sets.push(drawSet(setKey));
  }

  const stacked = T.treeStack(sets);
  return {
    size: contextSets,
    prior,
    at: (index) => T.treeMap((leaf) => T.gather(leaf, index), stacked),
  };
}
