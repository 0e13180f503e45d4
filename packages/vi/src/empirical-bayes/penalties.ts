import type { Weights } from "@fsvi/model";
import { asBlocks } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/**
 * Minus the log density, up to a constant, of each output at m points under a multivariate Student's t
 * of mean 0 and covariance K. It is summed over the outputs and averaged over draws of draws × m × outputs.
 *
 * ```math
 * \frac{\nu + m}{2} \sum_l \log\Big(1 + \frac{f_l^\top K^{-1} f_l}{\nu - 2}\Big)
 * ```
 *
 * @param covariance - As a Gaussian prior gives it.
 * @param degreesOfFreedom - ν, above 2. The default of infinity gives the Gaussian ½ Σ fᵀ K⁻¹ f.
 */
export function functionPenalty(
  functions: Tensor,
  covariance: Tensor,
  degreesOfFreedom = Infinity,
): Tensor {
  const side = covariance.shape[2];
  const whitened = T.solveTriangular(
    T.cholesky(covariance),
    asBlocks(T.cast(functions, "float64"), side),
  );
  const squares = T.sum(T.square(whitened), 1);
  const terms =
    degreesOfFreedom === Infinity
      ? squares
      : T.mul(T.log1p(T.div(squares, degreesOfFreedom - 2)), degreesOfFreedom + side);
  return T.div(T.sum(terms), 2 * functions.shape[0]);
}

/**
 * The same for independent weights of scale σ, or Gaussian ones of that deviation.
 *
 * ```math
 * \frac{\nu + 1}{2} \sum_i \log\Big(1 + \frac{\theta_i^2}{\nu \sigma^2}\Big)
 * ```
 */
export function weightPenalty(
  weights: Weights,
  scale: number,
  degreesOfFreedom = Infinity,
): Tensor {
  const terms = T.treeLeaves(weights).map((leaf) => {
    const squares = T.div(T.square(leaf), scale ** 2);
    return T.sum(
      degreesOfFreedom === Infinity
        ? squares
        : T.mul(T.log1p(T.div(squares, degreesOfFreedom)), degreesOfFreedom + 1),
    );
  });
  return T.div(T.sum(T.stack(terms)), 2);
}
