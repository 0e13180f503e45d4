import type { MeanField } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/**
 * KL(q ‖ p) = ½ (r − 1 − log r + λ d²) for each pair of univariate Gaussians.
 *
 * @param meanDifference - d.
 * @param logVarianceRatio - log r, where r is the variance of q over that of p.
 * @param priorPrecision - λ, the precision of p.
 */
export function normalKl(
  meanDifference: Tensor,
  logVarianceRatio: Tensor,
  priorPrecision: Tensor,
): Tensor {
  const varianceTerm = T.sub(T.expm1(logVarianceRatio), logVarianceRatio);
  const meanTerm = T.mul(T.square(meanDifference), priorPrecision);
  return T.mul(T.add(varianceTerm, meanTerm), 0.5);
}

export const computePrecisions = ({ logVariance }: MeanField): MeanField["logVariance"] =>
  T.treeMap((leaf) => T.exp(T.neg(leaf)), logVariance);

/** The function q ↦ KL(q ‖ prior) over the weights, in float64. */
export function bindWeightKl(prior: MeanField): (q: MeanField) => Tensor {
  const priorPrecisions = computePrecisions(prior);
  return (q) => {
    const terms = T.treeMap(
      (mean, logVariance, priorMean, priorLogVariance, priorPrecision) =>
        normalKl(T.sub(mean, priorMean), T.sub(logVariance, priorLogVariance), priorPrecision),
      q.mean,
      q.logVariance,
      prior.mean,
      prior.logVariance,
      priorPrecisions,
    );
    return T.treeSum(terms);
  };
}
