import type { MeanField, WeightLaw, Weights } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawWeights } from "../mean-field/distribution";

/** Independent Gaussians over function values at m points. */
export interface GaussianBlocks {
  /** blocks × m. */
  readonly mean: Tensor;
  /** blocks × m × m in float64, or 1 × m × m if all blocks share it. */
  readonly covariance: Tensor;
}

/**
 * KL(q ‖ p) = ½ [dᵀ C⁻¹ d + tr(C⁻¹ A) − m + log det C − log det A], summed over the blocks. Here d
 * is the difference of the means, and A and C are the covariances of q and p with `ridge` added to
 * their diagonals. No further jitter is tried, since it would change the objective.
 */
export function gaussianKl(q: GaussianBlocks, p: GaussianBlocks, ridge: number): Tensor {
  const d = T.expandDims(T.sub(T.cast(q.mean, "float64"), T.cast(p.mean, "float64")), -1);
  const a = T.addDiagonal(q.covariance, ridge);
  const c = T.addDiagonal(p.covariance, ridge);
  const aFactor = T.factorize(a, { maxJitter: 0 });
  const cFactor = T.factorize(c, { maxJitter: 0 });

  const trace = T.sum(T.mul(cFactor.inverse(), a), [-2, -1]);
  const logDetRatio = T.sub(cFactor.logDet(), aFactor.logDet());
  const blocks = d.shape[0];
  const covarianceTerm = T.sum(T.broadcastTo(T.add(trace, logDetRatio), [blocks]));
  const meanTerm = T.sum(T.mul(d, cFactor.solve(d)));
  return T.mul(T.sub(T.add(meanTerm, covarianceTerm), d.size), 0.5);
}

const priorVarianceSchema = z.strictObject({ priorVariance: z.number().positive() });

/** A scalar variance for each tensor of weights. */
function toVariances(priorVariance: number | Weights, like: Weights): Weights {
  if (priorVariance && typeof priorVariance === "object") return priorVariance;
  parseOptions("weightKl", priorVarianceSchema, { priorVariance });
  return T.treeMap(() => T.scalar(priorVariance), like);
}

/**
 * The KL divergence of a mean-field Gaussian, with means μ and variances s, from a zero-mean
 * Gaussian prior with variances v.
 *
 * ```math
 * \operatorname{KL}\big(q \,\|\, \mathcal{N}(0, v)\big) = \tfrac12 \sum_j \Big(\frac{s_j + \mu_j^2}{v_j} - 1 - \log\frac{s_j}{v_j}\Big)
 * ```
 *
 * @param priorVariance - One positive number for all the weights, or a scalar for each tensor.
 */
export function weightKl(q: MeanField, priorVariance: number | Weights): Tensor {
  const sumLeaf = (mean: Tensor, logVariance: Tensor, variance: Tensor) => {
    const v = T.cast(variance, mean.dtype);
    const secondMoment = T.add(T.exp(logVariance), T.square(mean));
    const ratio = T.mul(secondMoment, T.div(1, v));
    const onePlusLogRatio = T.add(logVariance, T.sub(1, T.log(v)));
    return T.sum(T.sub(ratio, onePlusLogRatio));
  };
  const sums = T.treeMap(sumLeaf, q.mean, q.logVariance, toVariances(priorVariance, q.mean));
  const total = T.treeLeaves(sums).reduce((a, b) => T.add(a, b));
  return T.mul(total, 0.5);
}

/** KL(q ‖ prior) for any prior: exact if it is Gaussian, and otherwise estimated from one draw. */
export function estimateWeightKl(q: MeanField, prior: WeightLaw, key: Key): Tensor {
  if (prior.variances) return weightKl(q, prior.variances);
  const logTwoPiE = Math.log(2 * Math.PI * Math.E);
  const entropy = T.mul(T.treeSum(T.treeMap((leaf) => T.add(leaf, logTwoPiE), q.logVariance)), 0.5);
  return T.neg(T.add(entropy, prior.logDensity(drawWeights(q, key))));
}
