import type { MeanField, WeightLaw, Weights } from "@fsvi/model";
import { drawDeviation, sumOf } from "@fsvi/model/internal";
import {
  add,
  addDiagonal,
  broadcastTo,
  cast,
  div,
  exp,
  expandDims,
  factorize,
  type Key,
  log,
  mul,
  neg,
  scalar,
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
 * The divergence of a mean-field Gaussian, with means μ and variances s, from a prior with the variances v.
 *
 * ```math
 * \operatorname{KL}\big(q \,\|\, \mathcal{N}(0, v)\big) = \tfrac12 \sum_j \Big(\frac{s_j + \mu_j^2}{v_j} - 1 - \log\frac{s_j}{v_j}\Big)
 * ```
 *
 * @param priorVariance - One for all the weights, or a scalar for each tensor.
 */
export function weightKl(q: MeanField, priorVariance: number | Weights): Tensor {
  const variances =
    typeof priorVariance === "number"
      ? treeMap(() => scalar(priorVariance), q.mean)
      : priorVariance;
  const terms = treeMap(
    (mean, logVariance, prior) => {
      const v = cast(prior, mean.dtype);
      return sum(
        sub(mul(add(exp(logVariance), square(mean)), div(1, v)), add(logVariance, sub(1, log(v)))),
      );
    },
    q.mean,
    q.logVariance,
    variances,
  );
  return mul(
    treeLeaves(terms).reduce((a, b) => add(a, b)),
    0.5,
  );
}

/** The same from any prior: exact if that is Gaussian, and otherwise estimated from one draw. */
export function weightLawKl(q: MeanField, law: WeightLaw, key: Key): Tensor {
  if (law.variances) return weightKl(q, law.variances);
  const entropy = mul(
    sumOf(treeMap((leaf) => add(leaf, Math.log(2 * Math.PI * Math.E)), q.logVariance)),
    0.5,
  );
  return neg(
    add(entropy, law.logDensity(treeMap((a, b) => add(a, b), q.mean, drawDeviation(q, key)))),
  );
}
