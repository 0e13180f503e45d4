// A Gaussian process given values at some points: the one form in which exact, sparse and sampled ones predict.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { priorPaths } from "./pathwise";
import type { Covariance } from "./standard-kernel";

/** A Gaussian over whitened values v, whose functions are u = R v at the points, with R Rᵀ = K + ridge. */
export interface Whitened {
  /** M × inputs. */
  readonly points: Tensor;
  /** M × functions, after any axes of draws. */
  readonly mean: Tensor;
  /** The lower-triangular roots of the covariances, as functions × M × M. Without them v is known. */
  readonly root?: Tensor;
}

export const factorAt = (kernel: Covariance, points: Tensor, ridge: T.Operand): Tensor =>
  T.choleskyWithJitter(T.addDiagonal(kernel.gram(points), ridge)).factor;

/** Rᵀ⁻¹ applied to the kernel's columns, as n × M. */
const reachOf = (kernel: Covariance, { points }: Whitened, factor: Tensor, x: Tensor) =>
  T.transpose(T.solveTriangular(factor, kernel.gram(points, x)));

export function marginalsWith(
  kernel: Covariance,
  q: Whitened,
  factor: Tensor,
  x: Tensor,
): { mean: Tensor; variance: Tensor } {
  const reach = reachOf(kernel, q, factor, x);
  const mean = T.matmul(reach, q.mean);
  const left = T.relu(T.sub(kernel.diagonal(x), T.sum(T.square(reach), 1)));
  const own = q.root ? T.transpose(T.sum(T.square(T.matmul(reach, T.tril(q.root))), 2)) : 0;
  return { mean, variance: T.broadcastTo(T.add(T.expandDims(left, 1), own), mean.shape) };
}

/**
 * The mean and variance of each function at the rows of `x`, as n × functions. With b = R⁻¹ k(Z, x) they are
 * bᵀm and k(x, x) − ‖b‖² + ‖Lᵀb‖² (Hensman, Matthews and Ghahramani, 2015). It costs M³ + n M².
 *
 * @param ridge - Added to the diagonal of k(Z, Z).
 */
export function sparseMarginals(
  kernel: Covariance,
  q: Whitened,
  x: Tensor,
  ridge: T.Operand,
): { mean: Tensor; variance: Tensor } {
  return marginalsWith(kernel, q, T.cholesky(T.addDiagonal(kernel.gram(q.points), ridge)), x);
}

/** KL(N(m, L Lᵀ) ‖ N(0, I)), summed over the functions. */
export function whitenedKl({ mean, root }: { mean: Tensor; root: Tensor }): Tensor {
  const squares = T.add(T.sum(T.square(T.tril(root))), T.sum(T.square(mean)));
  return T.sub(T.mul(T.sub(squares, mean.size), 0.5), T.sum(T.log(T.abs(T.diagonal(root)))));
}

/** Of the part of a function that the values at the points leave open. */
export const residualCovariance = (
  kernel: Covariance,
  q: Whitened,
  factor: Tensor,
  x: Tensor,
): Tensor => T.sub(kernel.gram(x), T.gram(reachOf(kernel, q, factor, x)));

/** Draws of count × n × functions about 0. A covariance that is a difference has its rounding on the scale of `prior`. */
export function drawJointly(
  covariance: Tensor,
  prior: Tensor,
  [count, rows, functions]: T.Shape,
  key: Key,
): Tensor {
  const rounding = T.add(T.mul(T.max(prior), 1e-13 * Math.sqrt(rows)), Number.MIN_VALUE);
  const { factor } = T.choleskyWithJitter(T.addDiagonal(covariance, rounding), { maxJitter: 1e-2 });
  return T.moveAxis(
    T.reshape(T.matmul(factor, T.randomNormal(key, [rows, count * functions])), [
      rows,
      count,
      functions,
    ]),
    1,
    0,
  );
}

/** @param q - Its mean is count × M × functions, one for each draw. */
export function drawsWith(
  kernel: Covariance,
  q: Whitened,
  factor: Tensor,
  x: Tensor,
  key: Key,
): Tensor {
  const [valueKey, residualKey] = T.splitKey(key);
  const [count, size, functions] = q.mean.shape;
  const spread = q.root
    ? T.transpose(
        T.matmul(T.tril(q.root), T.randomNormal(valueKey, [functions, size, count])),
        [2, 1, 0],
      )
    : 0;
  const known = T.matmul(reachOf(kernel, q, factor, x), T.add(q.mean, spread));
  return T.add(
    known,
    drawJointly(
      residualCovariance(kernel, q, factor, x),
      kernel.diagonal(x),
      known.shape,
      residualKey,
    ),
  );
}

/** Matheron's rule: a function from the prior, plus the posterior mean of what it misses. `q` has one function, and no root. */
export function pathsWith(
  kernel: Covariance & Parameters<typeof priorPaths>[0],
  q: Whitened,
  { factor, ridge }: { factor: Tensor; ridge: Tensor },
  { count, key, features }: { count: number; key: Key; features: number },
): (x: Tensor) => Tensor {
  const [priorKey, noiseKey] = T.splitKey(key);
  const prior = priorPaths(kernel, count, priorKey, features);
  const noise = T.mul(
    T.reshape(T.sqrt(ridge), [-1, 1]),
    T.randomNormal(noiseKey, [q.points.shape[0], count]),
  );
  const weights = T.solveTriangular(
    factor,
    T.sub(q.mean, T.solveTriangular(factor, T.add(prior(q.points), noise))),
    { transpose: true },
  );
  return (x) => T.add(prior(x), T.matmul(kernel.gram(x, q.points), weights));
}
