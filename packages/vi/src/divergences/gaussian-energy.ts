import { reshapeToBlocks } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/**
 * Σ −log N(f; 0, K + ridge · I) over the draws f, up to a constant. Its gradient in the draws is
 * minus the prior's score.
 *
 * @param functions - draws × m × latents.
 */
export function gaussianEnergy(functions: Tensor, covariance: Tensor, ridge: number): Tensor {
  const blocks = reshapeToBlocks(functions, covariance.shape[2]);
  const { solve, logDet } = T.factorize(T.addDiagonal(covariance, ridge), { maxJitter: 0 });
  const vectorsPerCovariance = (blocks.shape[0] / covariance.shape[0]) * functions.shape[0];
  const quadraticTerm = T.sum(T.mul(blocks, solve(blocks)));
  const logDetTerm = T.mul(T.sum(logDet()), vectorsPerCovariance);
  return T.mul(T.add(quadraticTerm, logDetTerm), 0.5);
}
