// A likelihood under independent Gaussian latents.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { OptionError } from "../errors";
import { normalLaw } from "./gaussian";
import type { Likelihood, LikelihoodParams } from "./likelihood";
import { factorizeLikelihood, getNoiseVariance, logLikelihood } from "./log-likelihood";

/** Where the log likelihood does not separate over a row's latents, this many fixed draws stand in for quadrature. */
const DRAWS = 16;

/** Antithetic draws from N(mean, variance), along a new first axis. They are the same at every call. */
function drawFixedLatents(mean: Tensor, variance: Tensor): Tensor {
  const middleAxes = mean.shape.slice(1).map(() => 1);
  const normals = T.stratifiedNormals(DRAWS / 2, mean.shape[mean.rank - 1]);
  const half = T.reshape(normals, [DRAWS / 2, ...middleAxes, -1]);
  const antithetic = T.cast(T.concat([half, T.neg(half)]), mean.dtype);
  return T.add(mean, T.mul(T.sqrt(variance), antithetic));
}

/**
 * (1/α) log E p(y | f)^α for each row, which for α = 0 is E log p(y | f). It is exact for Gaussian noise, and
 * otherwise by quadrature, so that it is one smooth function of the means and variances of […, n, latents].
 */
export function expectedLogLikelihood(
  likelihood: Likelihood,
  params: LikelihoodParams,
  latent: { mean: Tensor; variance: Tensor },
  y: Tensor,
  alpha = 0,
): Tensor {
  if (!(alpha >= 0 && alpha < Infinity))
    throw new OptionError(`expectedLogLikelihood: alpha must be 0 or more, not ${alpha}.`);
  const { mean } = latent;
  const variance = T.maximum(latent.variance, 1e-12);
  const noiseVariance = getNoiseVariance(likelihood, params);
  if (noiseVariance) {
    const ratio = T.div(variance, noiseVariance);
    const penalty = alpha > 0 ? T.mul(T.log1p(T.mul(ratio, alpha)), (1 - alpha) / alpha) : ratio;
    const logProbs = normalLaw(mean, T.add(noiseVariance, T.mul(variance, alpha))).logProb(y);
    return T.sum(T.sub(logProbs, T.mul(penalty, 0.5)), -1);
  }
  if (likelihood.expectedLogLikelihood && alpha === 0)
    return likelihood.expectedLogLikelihood(params, mean, variance, y);
  if (likelihood.task === "classification" && likelihood.isPiecewiseConstant)
    throw new OptionError(`The ${likelihood.toJSON().type} likelihood needs alpha: 0.`);

  const average = (values: Tensor, weights: T.Operand) =>
    alpha > 0
      ? T.div(T.logSumExp(T.add(T.mul(values, alpha), T.log(weights)), 0), alpha)
      : T.sum(T.mul(values, weights), 0);
  const logFactors = factorizeLikelihood(likelihood, y.shape[1]);
  if (logFactors) {
    const { points, weights } = T.gaussHermiteNodes(mean, variance);
    return T.sum(average(logFactors(params, points, y), weights), -1);
  }
  const draws = drawFixedLatents(mean, variance);
  return average(logLikelihood(likelihood, params, draws, y), T.scalar(1 / DRAWS, mean.dtype));
}
