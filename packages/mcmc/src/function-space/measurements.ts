// A Gaussian-process prior at a pool of random sets of inputs, each factored once.
import { type Architecture, type FitContext, OptionError, type Problem } from "@fsvi/model";
import { count, positive, stackTrees } from "@fsvi/model/internal";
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
      "Conditions that prior on up to 1,000 training rows, as the paper seems to. This counts their targets twice.",
    ),
  context: contextSchema
    .prefault({ type: "mixed", samplers: ["data", { type: "box", margin: 0 }] })
    .describe("Where the functions are compared with the prior."),
  contextPoints: count.max(1000).default(40).describe("M, the points in each set."),
  contextSets: count
    .min(2)
    .max(1000)
    .default(64)
    .describe("How many sets are drawn, and then used in turn."),
  priorJitter: positive
    .default(1e-3)
    .describe(
      "White noise on the prior, as a share of its variance. Less makes the steps shorter.",
    ),
};

type Options = z.output<z.ZodObject<typeof measurementOptions>>;

/** Independent Gaussians over each latent function's values at M points. */
export interface Measurement {
  readonly x: Tensor;
  /** latents × M × 1. */
  readonly mean: Tensor;
  /** Of the covariance: latents × M × M, or 1 × M × M if they share it. */
  readonly factor: Tensor;
}

/** From count × M × latents to latents × M × count. */
const byLatent = (f: Tensor) => T.transpose(T.cast(f, "float64"), [2, 1, 0]);

/** The mean log density of functions of count × M × latents, up to a constant. */
export const logGaussian = ({ mean, factor }: Measurement, f: Tensor): Tensor =>
  T.div(T.sum(T.square(T.solveTriangular(factor, T.sub(byLatent(f), mean)))), -2 * f.shape[0]);

export const drawGaussian = ({ mean, factor }: Measurement, draws: number, key: Key): Tensor =>
  T.transpose(
    T.add(mean, T.matmul(factor, T.randomNormal(key, mean.shape.with(2, draws)))),
    [2, 1, 0],
  );

export const withJitter = (covariance: Tensor, share: number, scale = covariance): Tensor =>
  T.choleskyWithJitter(
    T.addDiagonal(covariance, T.mul(T.mean(T.diagonal(scale), -1, { keepDims: true }), share)),
  ).factor;

const MAX_CONDITIONED = 1000;

/** Gives the mean and covariance at some inputs, after the training rows. */
function conditioning(
  { x, y, likelihood, latents }: Problem,
  prior: FittedGaussianPrior,
  key: Key,
) {
  const size = Math.min(x.shape[0], Math.ceil(MAX_CONDITIONED / Math.cbrt(latents)));
  const rows = T.slice(T.randomPermutation(key, x.shape[0]), 0, size);
  const inputs = T.gather(x, rows);
  const { mean, variance } = likelihood.latentTargets(T.gather(y, rows));
  const noise = variance
    ? T.transpose(variance)
    : prior.noiseVariances && T.tensor(prior.noiseVariances.map((v) => [v]));
  if (!noise)
    throw new OptionError(
      "conditioned needs a gp prior with optimize on, which fits the noise as well.",
    );
  const { factor } = T.choleskyWithJitter(T.addDiagonal(prior.covariance(inputs), noise));
  const whitened = T.solveTriangular(factor, T.expandDims(T.transpose(mean), 2));
  return (points: Tensor) => {
    const joint = T.slice(
      prior.covariance(T.concat([inputs, points])),
      size,
      size + points.shape[0],
      2,
    );
    const reach = T.transpose(T.solveTriangular(factor, T.slice(joint, 0, size, 1)));
    return { mean: T.matmul(reach, whitened), explained: T.gram(reach) };
  };
}

export interface Measurements {
  readonly size: number;
  readonly prior: FittedGaussianPrior;
  /** By an int32 scalar, or a number. */
  at(index: Tensor | number): Measurement;
}

export async function measurementsOf(
  problem: Problem,
  architecture: Architecture,
  options: Options,
  { key, monitor }: FitContext,
): Promise<Measurements> {
  const { contextPoints, contextSets } = options;
  const [priorKey, rowKey, pointKey] = T.splitKey(key, 3);
  const drawPoints = options.context.bind(problem);
  const prior = await options.prior.fit(problem, { key: priorKey, monitor, architecture });
  const given = options.conditioned ? conditioning(problem, prior, rowKey) : undefined;
  const measure = T.jit((source: Key): Measurement => {
    const x = drawPoints(source, contextPoints);
    const covariance = prior.covariance(x);
    if (covariance.shape[2] !== contextPoints)
      throw new OptionError("This method needs a prior with independent outputs. Use gfsvi.");
    const { mean = T.zeros([problem.latents, contextPoints, 1]), explained = 0 } = given?.(x) ?? {};
    return {
      x,
      mean,
      factor: withJitter(T.sub(covariance, explained), options.priorJitter, covariance),
    };
  });
  const sets: Measurement[] = [];
  for (const [step, source] of T.splitKey(pointKey, contextSets).entries()) {
    if (monitor.due())
      await monitor.report({ phase: "factoring the prior", step, steps: contextSets });
    sets.push(measure(source));
  }
  const pool = stackTrees(sets);
  return {
    size: contextSets,
    prior,
    at: (index) => T.treeMap((all) => T.gather(all, index), pool),
  };
}
