// Link approximations: from Gaussian outputs to a predictive distribution.
import type { Latent } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** The Gaussian over the outputs at each row. */
export interface Moments {
  /** n × outputs. */
  readonly mean: Tensor;
  /** n × outputs × outputs. */
  readonly covariance: Tensor;
}

/** Adds each row's independent `variance` to all of its outputs. */
export function addVariance({ mean, covariance }: Moments, variance: Tensor): Moments {
  const perOutput = T.broadcastTo(T.expandDims(variance, 1), mean.shape);
  return { mean, covariance: T.addDiagonal(covariance, perOutput) };
}

/**
 * The probit approximation (MacKay, 1992): logits whose sigmoid or softmax is close to its expectation
 * under Gaussian logits with this mean m and variance v. For several classes it ignores their
 * covariances, so it changes if all logits are shifted alike.
 *
 * ```math
 * z_c = m_c \big/ \sqrt{1 + \tfrac{\pi}{8} v_c}
 * ```
 */
export function probitLogits(mean: Tensor, variance: Tensor): Tensor {
  return T.div(mean, T.sqrt(T.add(T.mul(variance, Math.PI / 8), 1)));
}

/**
 * The Laplace bridge (Hobbhahn et al., 2022): the log concentrations of the Dirichlet that matches
 * Gaussian logits with this mean m and variance v. Their softmax is the Dirichlet's mean. The k ≥ 2
 * classes lie along the last axis, and their logits should sum to 0 under the Gaussian.
 *
 * ```math
 * \alpha_c = \frac{1}{v_c} \Big(1 - \frac{2}{k} + \frac{e^{m_c}}{k^2} \sum_j e^{-m_j}\Big)
 * ```
 */
export function bridgeLogConcentrations(mean: Tensor, variance: Tensor): Tensor {
  const classes = mean.shape.at(-1) ?? 0;
  if (classes < 2) {
    throw new T.ShapeError(
      `bridgeLogConcentrations needs a mean with 2 classes or more on its last axis, not one of [${mean.shape.join(", ")}].`,
    );
  }
  const logSum = T.expandDims(T.logSumExp(T.neg(mean)), -1);
  const logLastTerm = T.sub(T.add(mean, logSum), 2 * Math.log(classes));
  const constantOverLastTerm = T.mul(T.exp(T.neg(logLastTerm)), 1 - 2 / classes);
  return T.sub(T.add(logLastTerm, T.log1p(constantOverLastTerm)), T.log(variance));
}

const TINY = 1e-300;

/** Conditions the logits on summing to 0, rescales their variance if asked, and applies the bridge. */
function bridgeLogits({ mean, covariance }: Moments, rescale: boolean): Tensor {
  const covarianceWithSum = T.sum(covariance, -1);
  const sumVariance = T.sum(covarianceWithSum, -1, { keepDims: true });
  const gain = T.div(covarianceWithSum, T.add(sumVariance, TINY));
  const centeredMean = T.sub(mean, T.mul(gain, T.sum(mean, -1, { keepDims: true })));
  const variance = T.maximum(T.sub(T.diagonal(covariance), T.mul(gain, covarianceWithSum)), TINY);
  const scale = rescale
    ? T.div(T.mean(variance, -1, { keepDims: true }), Math.sqrt(mean.shape[1] / 2))
    : T.scalar(1);
  return bridgeLogConcentrations(T.div(centeredMean, T.sqrt(scale)), T.div(variance, scale));
}

/** Standard normal draws along the first axis, in opposite pairs, which cancels the first-order error of a mean. */
export function drawAntitheticNormals(key: Key, [count, ...shape]: T.Shape): Tensor {
  const half = T.randomNormal(key, [Math.ceil(count / 2), ...shape]);
  return T.slice(T.concat([half, T.neg(half)]), 0, count);
}

/** The Cholesky factors of n covariances that may be singular, after adding 1e-10 of each trace and `floor`. */
export function factorWithRidge(covariances: Tensor, floor: number): Tensor {
  const diagonals = T.diagonal(covariances);
  const ridge = T.add(T.mul(T.sum(diagonals, -1, { keepDims: true }), 1e-10), floor);
  return T.cholesky(T.addDiagonal(covariances, T.broadcastTo(ridge, diagonals.shape)));
}

/** Draws of count × n × outputs. All rows use the same noise, so a prediction does not depend on the other rows. */
function drawOutputs({ mean, covariance }: Moments, count: number, key: Key): Tensor {
  const factor = factorWithRidge(covariance, TINY);
  const noise = T.transpose(drawAntitheticNormals(key, [count, mean.shape[1]]));
  return T.add(mean, T.moveAxis(T.matmul(factor, noise), 2, 0));
}

export const predictiveOption = z
  .enum(["probit", "sampled", "bridge", "rescaled-bridge", "network", "map"])
  .default("probit")
  .describe(
    "The first four average over the linearised network, and differ only for classification. network draws through the true network, which is fragile; map ignores the posterior variance.",
  );

export type Predictive = z.output<typeof predictiveOption>;

export interface LinkSettings {
  readonly predictive: Predictive;
  readonly samples: number;
  readonly key: Key;
}

export const isBridge = (predictive: Predictive): boolean =>
  predictive === "bridge" || predictive === "rescaled-bridge";

export const isClosedForm = (predictive: Predictive): boolean =>
  predictive === "probit" || isBridge(predictive);

/** @param isGaussian - Whether the likelihood integrates Gaussian outputs exactly, so that no link is needed. */
export function applyLink(
  moments: Moments,
  { predictive, samples, key }: LinkSettings,
  isGaussian: boolean,
): Latent {
  const variance = T.maximum(T.diagonal(moments.covariance), 0);
  if (isGaussian)
    return { mean: T.expandDims(moments.mean, 0), variance: T.expandDims(variance, 0) };
  if (!isClosedForm(predictive)) return { mean: drawOutputs(moments, samples, key) };
  const logits =
    predictive === "probit"
      ? probitLogits(moments.mean, variance)
      : bridgeLogits(moments, predictive === "rescaled-bridge");
  return { mean: T.expandDims(logits, 0) };
}
