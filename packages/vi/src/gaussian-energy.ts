import { asBlocks } from "@fsvi/priors/internal";
import { add, addDiagonal, factorize, mul, sum, type Tensor } from "@fsvi/tensor-core";

/**
 * Σ −log N(f; 0, K + ridge · I) over functions of count × m × latents, up to a constant. Its gradient
 * in them is minus the prior's score.
 */
export function gaussianEnergy(functions: Tensor, covariance: Tensor, ridge: number): Tensor {
  const blocks = asBlocks(functions, covariance.shape[2]);
  const { solve, logDet } = factorize(addDiagonal(covariance, ridge), { maxJitter: 0 });
  const copies = (blocks.shape[0] / covariance.shape[0]) * functions.shape[0];
  return mul(add(sum(mul(blocks, solve(blocks))), mul(sum(logDet()), copies)), 0.5);
}
