import type { MeanField } from "@fsvi/model";
import {
  add,
  addDiagonal,
  broadcastTo,
  cast,
  exp,
  expandDims,
  factorize,
  mul,
  square,
  sub,
  sum,
  type Tensor,
  treeLeaves,
  treeMap,
} from "@fsvi/tensor-core";

/** Independent Gaussians over function values at m points. */
export interface GaussianBlocks {
  /** blocks × m. */
  readonly mean: Tensor;
  /** blocks × m × m in float64, or 1 × m × m if all blocks share it. */
  readonly covariance: Tensor;
}

/**
 * KL(q ‖ p) = ½ [dᵀ C⁻¹ d + tr(C⁻¹ A) − m + log det C − log det A], summed over the blocks, where d
 * is the gap between the means, and A and C are the covariances with `ridge` added to both diagonals.
 * No further jitter is tried, since it would change the objective.
 */
export function gaussianKl(q: GaussianBlocks, p: GaussianBlocks, ridge: number): Tensor {
  const gap = expandDims(sub(cast(q.mean, "float64"), cast(p.mean, "float64")), -1);
  const a = addDiagonal(q.covariance, ridge);
  const [posterior, prior] = [a, addDiagonal(p.covariance, ridge)].map((matrix) =>
    factorize(matrix, { maxJitter: 0 }),
  );
  const perBlock = add(
    sum(mul(prior.inverse(), a), [-2, -1]),
    sub(prior.logDet(), posterior.logDet()),
  );
  const spread = sum(broadcastTo(perBlock, [gap.shape[0]]));
  return mul(sub(add(sum(mul(gap, prior.solve(gap))), spread), gap.size), 0.5);
}

/**
 * The divergence of a mean-field Gaussian, with means μ and variances s, from an isotropic prior.
 *
 * ```math
 * \operatorname{KL}\big(q \,\|\, \mathcal{N}(0, vI)\big) = \tfrac12 \sum_j \Big(\frac{s_j + \mu_j^2}{v} - 1 - \log\frac{s_j}{v}\Big)
 * ```
 */
export function weightKl(q: MeanField, priorVariance: number): Tensor {
  const terms = treeMap(
    (mean, logVariance) =>
      sum(
        sub(
          mul(add(exp(logVariance), square(mean)), 1 / priorVariance),
          add(logVariance, 1 - Math.log(priorVariance)),
        ),
      ),
    q.mean,
    q.logVariance,
  );
  return mul(
    treeLeaves(terms).reduce((a, b) => add(a, b)),
    0.5,
  );
}
