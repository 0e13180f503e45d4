// A Gaussian process given noisy values at some points.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Covariance } from "./standard-kernel";

/** What the points say of the function at n rows. */
export interface Conditional {
  /** R⁻¹ k(Z, x), as M × n, where R Rᵀ = k(Z, Z) + noise. */
  readonly projection: Tensor;
  /** The variance that is left at each row. */
  readonly variance: Tensor;
  /** The precision that the points add there. */
  readonly information: Tensor;
}

/** Keeps a ratio finite where a kernel is 0, as a linear one is at its origin. */
const TINY = 1e-150;

/** 1 / v − 1 / k, by which a posterior's precision exceeds the prior's. */
export function measureInformation(prior: Tensor, explained: Tensor): Tensor {
  const variance = T.maximum(T.sub(prior, explained), T.mul(prior, 1e-12));
  return T.div(explained, T.maximum(T.mul(prior, variance), TINY));
}

/** Factors the covariance of M noisy values in M³ / 3 operations. The function that it gives costs M² a row. */
export function conditionOnReference(
  kernel: Covariance,
  points: Tensor,
  noiseVariance: number,
): { factor: Tensor; evaluate(x: Tensor): Conditional } {
  const { factor } = T.choleskyWithJitter(T.addDiagonal(kernel.gram(points), noiseVariance));
  function evaluate(x: Tensor): Conditional {
    const projection = T.solveTriangular(factor, kernel.gram(points, x));
    const prior = kernel.diagonal(x);
    const explained = T.sum(T.square(projection), 0);
    return {
      projection,
      variance: T.maximum(T.sub(prior, explained), 0),
      information: measureInformation(prior, explained),
    };
  }
  return { factor, evaluate };
}
