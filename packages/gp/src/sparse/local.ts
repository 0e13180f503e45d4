// A Gaussian over the values at many inducing points, of which each input sees a few. It cannot be whitened,
// since some entries of a whitened vector do not describe the same entries of the values.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { type Covariance, ridgeOf } from "../common/standard-kernel";
import { largest } from "./inducing";

export interface Inducing {
  readonly points: Tensor;
  /** M × functions. */
  readonly mean: Tensor;
  /** Lower-triangular roots as functions × M × M; or, if the values are independent, log deviations as functions × M. */
  readonly spread: Tensor;
}

function covarianceOf({ spread }: Inducing, active: Tensor): Tensor {
  if (spread.rank === 3) return T.gram(T.gather(T.tril(spread), active, 1));
  return T.mul(T.eye(active.size), T.expandDims(T.exp(T.mul(T.gather(spread, active, 1), 2)), 1));
}

/** The factor of the active points' prior, and K⁻¹ k(Z, x) as H × n. */
export function interpolation(
  kernel: Covariance,
  points: Tensor,
  x: Tensor,
  jitter: number,
): Record<"factor" | "weights" | "left", Tensor> {
  const factor = T.cholesky(T.addDiagonal(kernel.gram(points), ridgeOf(kernel, points, jitter)));
  const reach = T.solveTriangular(factor, kernel.gram(points, x));
  return {
    factor,
    weights: T.solveTriangular(factor, reach, { transpose: true }),
    left: T.relu(T.sub(kernel.diagonal(x), T.sum(T.square(reach), 0))),
  };
}

/** The marginals at some rows given one set of active points, and the divergence of those points' values from their prior. */
export function givenActive(
  kernel: Covariance,
  q: Inducing,
  active: Tensor,
  x: Tensor,
  jitter: number,
): Record<"mean" | "variance" | "kl", Tensor> {
  const mean = T.gather(q.mean, active);
  const covariance = covarianceOf(q, active);
  const { factor, weights, left } = interpolation(kernel, T.gather(q.points, active), x, jitter);
  const spread = T.add(
    T.sum(T.mul(T.choleskyInverse(factor), covariance)),
    T.sum(T.square(T.solveTriangular(factor, mean))),
  );
  const logDets = T.sub(
    T.mul(T.sum(T.log(T.diagonal(factor))), 2 * mean.shape[1]),
    T.sum(T.factorize(covariance).logDet()),
  );
  return {
    mean: T.matmul(T.transpose(weights), mean),
    variance: T.transpose(T.add(left, T.sum(T.mul(weights, T.matmul(covariance, weights)), 1))),
    kl: T.mul(T.sub(T.add(spread, logDets), mean.size), 0.5),
  };
}

/** The same with each row's own set, of n × H. The divergence is one for each row. */
export function givenOwn(
  kernel: Covariance,
  q: Inducing,
  sets: Tensor,
  x: Tensor,
  jitter: number,
): ReturnType<typeof givenActive> {
  const { mean, variance, kl } = T.vmap((active: Tensor, row: Tensor) =>
    givenActive(kernel, q, active, T.expandDims(row, 0), jitter),
  )(sets, x);
  return { mean: T.squeeze(mean, 1), variance: T.squeeze(variance, 1), kl };
}

export const neighborsOf = (kernel: Covariance, points: Tensor, x: Tensor, count: number): Tensor =>
  largest(kernel.gram(x, points), count);

/** One set for a batch: each row's nearest point, then each row's second nearest, and so on until there are enough. */
export function unionOf(sets: Tensor, total: number, size: number): Tensor {
  const priority = T.reshape(T.linspace(sets.shape[1] + 1, 1, sets.shape[1] + 1), [1, -1, 1]);
  const best = T.max(T.mul(T.oneHot(sets, total), T.slice(priority, 0, sets.shape[1], 1)), [0, 1]);
  return T.squeeze(largest(T.expandDims(best, 0), size), 0);
}
