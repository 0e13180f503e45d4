// A Gaussian process conditioned on its values at M points Z. Exact, sparse and sampled posteriors all predict in this form.
import { OptionError } from "@fsvi/model";
import type { Covariance } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** A Gaussian over whitened values v. The function values at the points are u = R v, with R Rᵀ = K + ridge. */
export interface Whitened {
  /** M × inputs. */
  readonly points: Tensor;
  /** M × functions, after any axes of draws. */
  readonly mean: Tensor;
  /** The lower-triangular roots of the covariances, as functions × M × M. Without them v is known. */
  readonly root?: Tensor;
}

/** Independent Gaussians, one for each entry. */
export interface Marginals {
  readonly mean: Tensor;
  readonly variance: Tensor;
}

/** R, the Cholesky factor of k(Z, Z) + ridge, with more jitter if it needs some. */
export const factorGram = (kernel: Covariance, points: Tensor, ridge: T.Operand): Tensor =>
  T.choleskyWithJitter(T.addDiagonal(kernel.gram(points), ridge)).factor;

/** (R⁻¹ k(Z, x))ᵀ as n × M, which maps whitened values to the conditional mean at `x`. */
const computeProjection = (kernel: Covariance, points: Tensor, factor: Tensor, x: Tensor) =>
  T.transpose(T.solveTriangular(factor, kernel.gram(points, x)));

/** {@link sparseMarginals}, given the factor R. */
export function predictMarginals(
  kernel: Covariance,
  q: Whitened,
  factor: Tensor,
  x: Tensor,
): Marginals {
  const projection = computeProjection(kernel, q.points, factor, x);
  const mean = T.matmul(projection, q.mean);
  const conditionalVariance = T.relu(T.sub(kernel.diagonal(x), T.sum(T.square(projection), 1)));
  let varianceFromValues: T.Operand = 0;
  if (q.root) {
    const projectedRoot = T.matmul(projection, T.tril(q.root));
    varianceFromValues = T.transpose(T.sum(T.square(projectedRoot), 2));
  }
  const variance = T.add(T.expandDims(conditionalVariance, 1), varianceFromValues);
  return { mean, variance: T.broadcastTo(variance, mean.shape) };
}

/**
 * The mean and variance of each function at the rows of `x`, as n × functions. With b = R⁻¹ k(Z, x) they are
 * bᵀm and k(x, x) − ‖b‖² + ‖Lᵀb‖² (Hensman, Matthews and Ghahramani, 2015). It costs M³ + n M².
 *
 * @param ridge - Added to the diagonal of k(Z, Z). It is at least 0.
 */
export function sparseMarginals(
  kernel: Covariance,
  q: Whitened,
  x: Tensor,
  ridge: T.Operand,
): { mean: Tensor; variance: Tensor } {
  const isValidRidge = typeof ridge === "object" || (Number.isFinite(ridge) && ridge >= 0);
  if (!isValidRidge)
    throw new OptionError(
      `sparseMarginals: ridge must be a tensor or a finite number from 0, not ${ridge}.`,
    );
  const factor = T.cholesky(T.addDiagonal(kernel.gram(q.points), ridge));
  return predictMarginals(kernel, q, factor, x);
}

/** KL(N(m, L Lᵀ) ‖ N(0, I)) = ½ (‖L‖² + ‖m‖² − M) − log |L|, summed over the functions. */
export function whitenedKl({ mean, root }: { mean: Tensor; root: Tensor }): Tensor {
  if (root.size !== mean.size * root.shape[root.rank - 1])
    throw new T.ShapeError(
      `whitenedKl: a root of shape [${root.shape.join(", ")}] does not fit a mean of shape [${mean.shape.join(", ")}].`,
    );
  const squaredNorms = T.add(T.sum(T.square(T.tril(root))), T.sum(T.square(mean)));
  const quadraticTerm = T.mul(T.sub(squaredNorms, mean.size), 0.5);
  const logDetRoot = T.sum(T.log(T.abs(T.diagonal(root))));
  return T.sub(quadraticTerm, logDetRoot);
}

/** The covariance at the rows of `x` given the values at the points: k(x, x) − k(x, Z) (R Rᵀ)⁻¹ k(Z, x). */
export const conditionalCovariance = (
  kernel: Covariance,
  points: Tensor,
  factor: Tensor,
  x: Tensor,
): Tensor => T.sub(kernel.gram(x), T.gram(computeProjection(kernel, points, factor, x)));

/**
 * Draws from N(0, covariance), as count × n × functions.
 *
 * @param priorVariance - Sets the jitter: a posterior covariance is a difference, so its rounding error is on the prior's scale.
 */
export function sampleCenteredGaussian(
  covariance: Tensor,
  priorVariance: Tensor,
  [count, rows, functions]: T.Shape,
  key: Key,
): Tensor {
  const jitter = T.add(T.mul(T.max(priorVariance), 1e-13 * Math.sqrt(rows)), Number.MIN_VALUE);
  const { factor } = T.choleskyWithJitter(T.addDiagonal(covariance, jitter), { maxJitter: 1e-2 });
  const samples = T.matmul(factor, T.randomNormal(key, [rows, count * functions]));
  return T.moveAxis(T.reshape(samples, [rows, count, functions]), 1, 0);
}

/**
 * Draws the functions jointly at the rows of `x`, as count × n × functions.
 *
 * @param q - Its mean is count × M × functions: one for each draw.
 */
export function sampleFunctionValues(
  kernel: Covariance,
  q: Whitened,
  factor: Tensor,
  x: Tensor,
  key: Key,
): Tensor {
  const [valueKey, residualKey] = T.splitKey(key);
  const [count, pointCount, functions] = q.mean.shape;
  let offsets: T.Operand = 0;
  if (q.root) {
    const normals = T.randomNormal(valueKey, [functions, pointCount, count]);
    offsets = T.transpose(T.matmul(T.tril(q.root), normals), [2, 1, 0]);
  }
  const projection = computeProjection(kernel, q.points, factor, x);
  const conditionalMean = T.matmul(projection, T.add(q.mean, offsets));
  const residuals = sampleCenteredGaussian(
    conditionalCovariance(kernel, q.points, factor, x),
    kernel.diagonal(x),
    conditionalMean.shape,
    residualKey,
  );
  return T.add(conditionalMean, residuals);
}
