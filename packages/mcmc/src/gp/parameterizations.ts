// Ways to move the hyperparameters θ. Each holds something else fixed, which decides how the latent values follow.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Conditional } from "./gibbs-block";
import { gaussianMetric, likelihoodMetric } from "./hyper-metrics";
import type { Hyperparameters } from "./hyperpriors";
import {
  fromColumns,
  type LatentModel,
  standardNormalLogDensity,
  toColumns,
  unwhiten,
  whiten,
} from "./latent-model";

/** The conditional distribution of θ, given some function of the latent values that is held fixed. */
export interface Parameterization<Held = unknown> extends Conditional<Hyperparameters, Held> {
  /** Computes what is held, before θ moves. */
  hold(hyper: Hyperparameters, whitened: Tensor, key: Key): Held;
  /** Recovers the whitened values ν, after θ has moved. */
  recoverWhitened(hyper: Hyperparameters, held: Held): Tensor;
}

const factorGram = (model: LatentModel, hyper: Hyperparameters) => T.cholesky(model.gram(hyper));

const computeLatents = (model: LatentModel, hyper: Hyperparameters, whitened: Tensor) =>
  unwhiten(factorGram(model, hyper), whitened);

/** log p(y | f, θ) + log p(θ). */
const logLikelihoodAndHyperprior = (model: LatentModel, hyper: Hyperparameters, f: Tensor) =>
  T.add(T.sum(model.logLikelihoods(hyper, f)), model.logPrior(hyper));

/** log N(f; 0, K), summed over the functions, from the factor of a shared K or of one for each. */
function latentLogPrior(factor: Tensor, f: Tensor): Tensor {
  const quadratic = standardNormalLogDensity(whiten(factor, f));
  const functionsPerGram = f.shape[1] / factor.shape[0];
  return T.sub(quadratic, T.mul(T.sum(T.log(T.diagonal(factor))), functionsPerGram));
}

/** The non-centred parameterisation. It holds ν, so that f moves with the kernel, and mixes well when the data are weak. */
export const ancillary = (model: LatentModel): Parameterization<Tensor> => ({
  hold: (_, whitened) => whitened,
  recoverWhitened: (_, whitened) => whitened,
  logDensity: (hyper, whitened) =>
    logLikelihoodAndHyperprior(model, hyper, computeLatents(model, hyper, whitened)),
  metric: (hyper, whitened) =>
    likelihoodMetric(model, (variable) => computeLatents(model, variable, whitened), hyper),
});

/** The centred parameterisation. It holds f, and mixes well when the data are informative. */
export const sufficient = (model: LatentModel): Parameterization<Tensor> => ({
  hold: (hyper, whitened) => computeLatents(model, hyper, whitened),
  recoverWhitened: (hyper, f) => whiten(factorGram(model, hyper), f),
  logDensity: (hyper, f) =>
    T.add(logLikelihoodAndHyperprior(model, hyper, f), latentLogPrior(factorGram(model, hyper), f)),
  metric: (hyper) => gaussianMetric(model, hyper),
});

/** For Gaussian noise, with the latent values integrated out. The model's `gram` must include the noise. */
export const collapsed = (model: LatentModel, y: Tensor): Parameterization<null> => ({
  hold: () => null,
  recoverWhitened: (hyper) => whiten(factorGram(model, hyper), y),
  logDensity(hyper) {
    const { solve, logDet } = T.factorize(model.gram(hyper), { maxJitter: 0 });
    const logPrior = model.logPrior(hyper);
    const columns = toColumns(y);
    const quadratic = T.sum(T.mul(columns, solve(columns)));
    return T.sub(logPrior, T.mul(T.add(quadratic, T.sum(logDet())), 0.5));
  },
  metric: (hyper) => gaussianMetric(model, hyper),
});

const QUADRATURE_NODES = 64;

/** The precision that each row's likelihood adds to each of its latent values alone, under the starting kernel. */
function computeSitePrecisions(model: LatentModel): Tensor {
  const { start, shape } = model;
  const priorVariance = T.broadcastTo(T.transpose(T.diagonal(model.gram(start))), shape);
  const { points, weights } = T.gaussHermiteNodes(T.zeros(shape), priorVariance, QUADRATURE_NODES);
  // Each function in turn takes the nodes' values, while the others are 0.
  const varyOneFunction = (oneHot: Tensor) => model.logLikelihoods(start, T.mul(points, oneHot));
  const logLikelihoods = T.moveAxis(T.vmap(varyOneFunction)(T.eye(shape[1])), 0, 2);
  const posteriorWeights = T.softmax(T.add(logLikelihoods, T.log(weights)), 0);
  const mean = T.sum(T.mul(posteriorWeights, points), 0);
  const variance = T.sum(T.mul(posteriorWeights, T.square(T.sub(points, mean))), 0);
  const precision = T.sub(T.div(1, variance), T.div(1, priorVariance));
  return T.minimum(T.maximum(precision, T.div(0.01, priorVariance)), T.div(1e4, priorVariance));
}

/** Both are functions × n × 1. */
interface SurrogateData {
  /** g ~ N(f, S), noisy copies of the latent values. */
  readonly observations: Tensor;
  /** η, the latent values whitened under their posterior given g. */
  readonly residual: Tensor;
}

/** The surrogate-data parameterisation (Murray and Adams, 2010). It holds g and η, and S⁻¹ is the site precisions. */
export function surrogate(model: LatentModel): Parameterization<SurrogateData> {
  const precision = toColumns(T.jit(() => computeSitePrecisions(model))());

  /** Given g, ν has the precision I + Lᵀ S⁻¹ L = R Rᵀ, and the mean R⁻ᵀ m for m = R⁻¹ Lᵀ S⁻¹ g. */
  function conditionOnSurrogates(hyper: Hyperparameters, observations: Tensor) {
    const factor = factorGram(model, hyper);
    const addedPrecision = T.gram(T.transpose(T.mul(factor, T.sqrt(precision))));
    const precisionFactor = T.cholesky(T.addDiagonal(addedPrecision, 1));
    const information = T.matmul(T.transpose(factor), T.mul(precision, observations));
    return { factor, precisionFactor, scaledMean: T.solveTriangular(precisionFactor, information) };
  }

  /** ν and f at some hyperparameters, and log p(g | θ) up to a constant. */
  function reconstruct(hyper: Hyperparameters, { observations, residual }: SurrogateData) {
    const { factor, precisionFactor, scaledMean } = conditionOnSurrogates(hyper, observations);
    const whitened = fromColumns(
      T.solveTriangular(precisionFactor, T.add(scaledMean, residual), { transpose: true }),
    );
    const f = unwhiten(factor, whitened);
    const halfSquaredMean = T.neg(standardNormalLogDensity(scaledMean));
    const halfLogDet = T.sum(T.log(T.diagonal(precisionFactor)));
    return { whitened, f, logEvidence: T.sub(halfSquaredMean, halfLogDet) };
  }

  return {
    hold(hyper, whitened, key) {
      const noise = T.div(T.randomNormal(key, precision.shape), T.sqrt(precision));
      const observations = T.add(toColumns(computeLatents(model, hyper, whitened)), noise);
      const { precisionFactor, scaledMean } = conditionOnSurrogates(hyper, observations);
      const scaled = T.matmul(T.transpose(precisionFactor), toColumns(whitened));
      return { observations, residual: T.sub(scaled, scaledMean) };
    },
    recoverWhitened: (hyper, held) => reconstruct(hyper, held).whitened,
    logDensity(hyper, held) {
      const { f, logEvidence } = reconstruct(hyper, held);
      return T.add(logLikelihoodAndHyperprior(model, hyper, f), logEvidence);
    },
    metric: (hyper, held) =>
      likelihoodMetric(model, (variable) => reconstruct(variable, held).f, hyper),
  };
}
