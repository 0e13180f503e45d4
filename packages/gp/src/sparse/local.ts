// A Gaussian over the values at M inducing points, of which each input sees only an active set of H. It cannot be
// whitened, since a subset of a whitened vector does not describe the same subset of the values.
import { computeRidge, type Covariance } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Marginals } from "../common/expansion";

/** q(u), the variational distribution of the values at the inducing points. */
export interface InducingDistribution {
  readonly points: Tensor;
  /** M × functions. */
  readonly mean: Tensor;
  /** Lower-triangular roots as functions × M × M; or, for a diagonal covariance, log deviations as functions × M. */
  readonly spread: Tensor;
}

export const hasFullCovariance = (q: InducingDistribution): boolean => q.spread.rank === 3;

/** The covariance of the active points' values, as functions × H × H. */
function selectCovariance(q: InducingDistribution, active: Tensor): Tensor {
  if (hasFullCovariance(q)) return T.gram(T.gather(T.tril(q.spread), active, 1));
  const variances = T.exp(T.mul(T.gather(q.spread, active, 1), 2));
  return T.mul(T.eye(active.size), T.expandDims(variances, 1));
}

/** The prior of a function at some rows, given its values at the points Z. */
interface Conditional {
  /** The Cholesky factor of K = k(Z, Z). */
  readonly factor: Tensor;
  /** K⁻¹ k(Z, x) as H × n, which interpolates the values. */
  readonly weights: Tensor;
  readonly variance: Tensor;
}

export function computeConditional(
  kernel: Covariance,
  points: Tensor,
  x: Tensor,
  jitter: number,
): Conditional {
  const gram = T.addDiagonal(kernel.gram(points), computeRidge(kernel, points, jitter));
  const factor = T.cholesky(gram);
  const projection = T.solveTriangular(factor, kernel.gram(points, x));
  return {
    factor,
    weights: T.solveTriangular(factor, projection, { transpose: true }),
    variance: T.relu(T.sub(kernel.diagonal(x), T.sum(T.square(projection), 0))),
  };
}

export interface LocalMarginals extends Marginals {
  /** The KL divergence of the active points' values from their prior. */
  readonly kl: Tensor;
}

/** The marginals at the rows of `x`, as n × functions, when they all see the same active points. */
export function predictWithSharedSet(
  kernel: Covariance,
  q: InducingDistribution,
  active: Tensor,
  x: Tensor,
  jitter: number,
): LocalMarginals {
  const values = T.gather(q.mean, active);
  const latents = values.shape[1];
  const covariance = selectCovariance(q, active);
  const conditional = computeConditional(kernel, T.gather(q.points, active), x, jitter);
  const { factor, weights } = conditional;

  const trace = T.sum(T.mul(T.choleskyInverse(factor), covariance));
  const squaredNorm = T.sum(T.square(T.solveTriangular(factor, values)));
  const quadraticTerms = T.add(trace, squaredNorm);
  const priorLogDet = T.mul(T.sum(T.log(T.diagonal(factor))), 2 * latents);
  const logDetRatio = T.sub(priorLogDet, T.sum(T.factorize(covariance).logDet()));

  const mean = T.matmul(T.transpose(weights), values);
  const varianceFromValues = T.sum(T.mul(weights, T.matmul(covariance, weights)), 1);
  return {
    mean,
    variance: T.transpose(T.add(conditional.variance, varianceFromValues)),
    kl: T.mul(T.sub(T.add(quadraticTerms, logDetRatio), values.size), 0.5),
  };
}

/** The marginals when each row sees its own active points, given as n × H. There is one divergence for each row. */
export function predictWithRowSets(
  kernel: Covariance,
  q: InducingDistribution,
  neighborSets: Tensor,
  x: Tensor,
  jitter: number,
): LocalMarginals {
  const predictRow = (active: Tensor, row: Tensor) =>
    predictWithSharedSet(kernel, q, active, T.expandDims(row, 0), jitter);
  const { mean, variance, kl } = T.vmap(predictRow)(neighborSets, x);
  return { mean: T.squeeze(mean, 1), variance: T.squeeze(variance, 1), kl };
}
