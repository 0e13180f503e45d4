import type { Weights } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { reshapeToBlocks } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** Finite degrees of freedom. Infinite ones, which mean a Gaussian, need no check. */
const functionPenaltySchema = z.strictObject({ degreesOfFreedom: z.number().gt(2).optional() });
const weightPenaltySchema = z.strictObject({
  scale: z.number().positive(),
  degreesOfFreedom: z.number().positive().optional(),
});

/**
 * The negative log density, up to a constant, of each output at m points under a multivariate
 * Student's t with mean 0 and covariance K. It is summed over the outputs and averaged over draws.
 *
 * ```math
 * \frac{\nu + m}{2} \sum_l \log\Big(1 + \frac{f_l^\top K^{-1} f_l}{\nu - 2}\Big)
 * ```
 *
 * @param functions - draws × m × outputs.
 * @param covariance - K, in the shape that a Gaussian prior gives it.
 * @param degreesOfFreedom - ν, above 2. The default of infinity gives the Gaussian ½ Σ fᵀ K⁻¹ f.
 */
export function functionPenalty(
  functions: Tensor,
  covariance: Tensor,
  degreesOfFreedom = Infinity,
): Tensor {
  const isGaussian = degreesOfFreedom === Infinity;
  if (!isGaussian) parseOptions("functionPenalty", functionPenaltySchema, { degreesOfFreedom });
  const blockSize = covariance.shape[2];
  const cholesky = T.cholesky(covariance);
  const whitened = T.solveTriangular(
    cholesky,
    reshapeToBlocks(T.cast(functions, "float64"), blockSize),
  );
  const squaredNorms = T.sum(T.square(whitened), 1);
  const terms = isGaussian
    ? squaredNorms
    : T.mul(T.log1p(T.div(squaredNorms, degreesOfFreedom - 2)), degreesOfFreedom + blockSize);
  return T.div(T.sum(terms), 2 * functions.shape[0]);
}

/**
 * The negative log density, up to a constant, of independent Student's t weights with mean 0.
 *
 * ```math
 * \frac{\nu + 1}{2} \sum_i \log\Big(1 + \frac{\theta_i^2}{\nu \sigma^2}\Big)
 * ```
 *
 * @param scale - σ, positive. For Gaussian weights it is their standard deviation.
 * @param degreesOfFreedom - ν, positive. The default of infinity gives the Gaussian ‖θ‖² / 2σ².
 */
export function weightPenalty(
  weights: Weights,
  scale: number,
  degreesOfFreedom = Infinity,
): Tensor {
  const isGaussian = degreesOfFreedom === Infinity;
  const toCheck = isGaussian ? { scale } : { scale, degreesOfFreedom };
  parseOptions("weightPenalty", weightPenaltySchema, toCheck);
  const sums = T.treeLeaves(weights).map((leaf) => {
    const squares = T.div(T.square(leaf), scale ** 2);
    if (isGaussian) return T.sum(squares);
    return T.sum(T.mul(T.log1p(T.div(squares, degreesOfFreedom)), degreesOfFreedom + 1));
  });
  return T.div(T.sum(T.stack(sums)), 2);
}
