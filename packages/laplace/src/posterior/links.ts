// From Gaussian outputs to a predictive.
import type { Latent } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** Of the outputs at each row. */
export interface Moments {
  /** n × outputs. */
  readonly mean: Tensor;
  /** n × outputs × outputs. */
  readonly covariance: Tensor;
}

/**
 * Logits whose sigmoid or softmax is about the mean of that under a Gaussian (MacKay, 1992). For
 * several classes it ignores their covariances, so it changes if all logits are shifted alike.
 *
 * ```math
 * z_c = m_c \big/ \sqrt{1 + \tfrac{\pi}{8} v_c}
 * ```
 */
export function probitLogits(mean: Tensor, variance: Tensor): Tensor {
  return T.div(mean, T.sqrt(T.add(T.mul(variance, Math.PI / 8), 1)));
}

/**
 * The logarithms of the Dirichlet that matches Gaussian logits of k classes (Hobbhahn et al., 2022).
 * Their softmax is its mean. The logits should sum to 0 under the Gaussian.
 *
 * ```math
 * \alpha_c = \frac{1}{v_c} \Big(1 - \frac{2}{k} + \frac{e^{m_c}}{k^2} \sum_j e^{-m_j}\Big)
 * ```
 */
export function bridgeLogConcentrations(mean: Tensor, variance: Tensor): Tensor {
  const classes = mean.shape[mean.rank - 1];
  const logRatio = T.sub(
    T.add(mean, T.expandDims(T.logSumExp(T.neg(mean)), -1)),
    2 * Math.log(classes),
  );
  return T.sub(
    T.add(logRatio, T.log1p(T.mul(T.exp(T.neg(logRatio)), 1 - 2 / classes))),
    T.log(variance),
  );
}

const TINY = 1e-300;

function bridge({ mean, covariance }: Moments, rescaled: boolean): Tensor {
  const withSum = T.sum(covariance, -1);
  const gain = T.div(withSum, T.add(T.sum(withSum, -1, { keepDims: true }), TINY));
  const centred = T.sub(mean, T.mul(gain, T.sum(mean, -1, { keepDims: true })));
  const variance = T.maximum(T.sub(T.diagonal(covariance), T.mul(gain, withSum)), TINY);
  const scale = rescaled
    ? T.div(T.mean(variance, -1, { keepDims: true }), Math.sqrt(mean.shape[1] / 2))
    : T.scalar(1);
  return bridgeLogConcentrations(T.div(centred, T.sqrt(scale)), T.div(variance, scale));
}

/** Standard normal draws along the first axis, in opposite pairs, which cancels the first-order error of a mean. */
export function pairedNormals(key: Key, [count, ...shape]: T.Shape): Tensor {
  const half = T.randomNormal(key, [Math.ceil(count / 2), ...shape]);
  return T.slice(T.concat([half, T.neg(half)]), 0, count);
}

/** count × n × outputs. All rows use the same noise, so none depends on its neighbours. */
function drawOutputs({ mean, covariance }: Moments, count: number, key: Key): Tensor {
  const guard = T.add(T.mul(T.sum(T.diagonal(covariance), -1, { keepDims: true }), 1e-10), TINY);
  const factor = T.cholesky(T.addDiagonal(covariance, T.broadcastTo(guard, mean.shape)));
  return T.add(
    mean,
    T.moveAxis(T.matmul(factor, T.transpose(pairedNormals(key, [count, mean.shape[1]]))), 2, 0),
  );
}

export const predictiveOption = z
  .enum(["probit", "sampled", "bridge", "rescaled-bridge", "network", "map"])
  .default("probit")
  .describe(
    "The first four average over the linearised network, and differ only for classes. network draws through the true one, which is fragile; map ignores the posterior's spread.",
  );

export interface LinkSettings {
  readonly predictive: z.output<typeof predictiveOption>;
  readonly samples: number;
  readonly key: Key;
}

/** @param gaussian - Whether the likelihood integrates exactly, so that no link is needed. */
export function latentOf(
  moments: Moments,
  { predictive, samples, key }: LinkSettings,
  gaussian: boolean,
): Latent {
  const variance = T.maximum(T.diagonal(moments.covariance), 0);
  if (gaussian) return { mean: T.expandDims(moments.mean, 0), variance: T.expandDims(variance, 0) };
  if (!isClosedForm(predictive)) return { mean: drawOutputs(moments, samples, key) };
  const logits =
    predictive === "probit"
      ? probitLogits(moments.mean, variance)
      : bridge(moments, predictive === "rescaled-bridge");
  return { mean: T.expandDims(logits, 0) };
}

export const isClosedForm = (predictive: LinkSettings["predictive"]): boolean =>
  predictive === "probit" || predictive.endsWith("bridge");
