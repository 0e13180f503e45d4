// A stochastic gradient of the log evidence (Cutajar, Osborne, Cunningham and Filippone, 2016, equations 2 and 13).
import type { LikelihoodParams } from "@fsvi/model";
import type { Work } from "@fsvi/model/authoring";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { sliceColumn } from "../common/rows";
import { computeLaplaceSites, type LogLikelihoodTerms } from "../latent/sites";
import type { PosteriorMode } from "./conditioning";
import type { Solver } from "./solver";
import { createSystem, type GramProducts } from "./system";

/** Random signs, as rows × count, for Hutchinson's estimate of a trace. */
export const drawProbes = (rows: number, count: number, key: Key): Tensor =>
  T.sub(T.mul(T.randomBernoulli(key, 0.5, [rows, count]), 2), 1);

/**
 * An unbiased estimate of the gradient of the log evidence. Every term is a sum of forms uᵀ dK v, so the vectors u
 * and v are collected first and then serve all the hyperparameters in one pass. Of the likelihood's parameters, only
 * the logarithm of a Gaussian noise variance gets a gradient.
 *
 * @param probes - From {@link drawProbes}.
 */
export function* estimateEvidenceGradient(
  products: GramProducts,
  params: KernelParams,
  logLikelihood: LogLikelihoodTerms,
  mode: PosteriorMode,
  probes: Tensor,
  solver: Solver,
): Work<{ kernel: KernelParams; likelihoodParams: LikelihoodParams }> {
  const gram = products.withParams(params);
  const probeCount = probes.shape[1];
  const computePrecision = (f: Tensor) => computeLaplaceSites(logLikelihood, f).precision;
  const [, precisionSlopes] = T.jvp(computePrecision, mode.mean, T.ones(mode.mean.shape));

  const leftVectors: Tensor[] = [];
  const rightVectors: Tensor[] = [];
  const noiseGradients: Tensor[] = [];
  for (let latent = 0; latent < mode.weights.shape[1]; latent++) {
    const weights = sliceColumn(mode.weights, latent);
    const scale = sliceColumn(mode.scales, latent);
    const precisionSlope = sliceColumn(precisionSlopes, latent);
    const solve = solver.prepare(createSystem(gram, products.x, scale));

    // The explicit terms: the trace from the log determinant, and then the data fit.
    const solvedProbes = T.mul(scale, yield* solve(probes));
    const u = T.concat([T.mul(solvedProbes, -0.5 / probeCount), T.mul(weights, 0.5)], 1);
    const v = T.concat([T.mul(scale, probes), weights], 1);
    leftVectors.push(u);
    rightVectors.push(v);
    noiseGradients.push(T.sum(T.div(T.mul(u, v), T.square(scale))));

    // The implicit term, through the mode. It is 0 where W does not depend on f, as for Gaussian noise.
    if (T.max(T.abs(precisionSlope)).item() === 0) continue;
    // (I + W K)⁻¹ b. K times this is the posterior covariance times b.
    const solveShifted = function* (b: Tensor): Work<Tensor> {
      const solution = yield* solve(T.mul(scale, gram.multiply(b)));
      return T.sub(b, T.mul(scale, solution));
    };
    const covarianceTimesProbes = gram.multiply(yield* solveShifted(probes));
    const variances = T.mean(T.mul(probes, covarianceTimesProbes), 1, { keepDims: true });
    leftVectors.push(T.mul(yield* solveShifted(T.mul(precisionSlope, variances)), -0.5));
    rightVectors.push(weights);
  }
  return {
    kernel: products.gradient(params, T.concat(leftVectors, 1), T.concat(rightVectors, 1)),
    likelihoodParams: { logNoise: T.stack(noiseGradients) },
  };
}
