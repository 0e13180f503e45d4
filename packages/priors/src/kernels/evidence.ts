import {
  addDiagonal,
  expandDims,
  factorize,
  mul,
  add,
  sum,
  type Tensor,
  transpose,
  type Operand,
  broadcastTo,
} from "@fsvi/tensor-core";

/**
 * The log marginal likelihood of a zero-mean Gaussian process (Rasmussen and Williams, 2006, eq. 2.30):
 * −½ (yᵀ Σ⁻¹ y + log det Σ + n log 2π) with Σ = K + diag(noise), summed over the columns of `y`.
 * With its gradient it costs about n³ operations for each different Σ.
 *
 * @param gram - K, of shape n × n.
 * @param y - n × columns.
 * @param noiseVariance - A scalar, or one for each entry of `y`.
 */
export function logEvidence(gram: Tensor, y: Tensor, noiseVariance: Operand): Tensor {
  const perEntry = typeof noiseVariance !== "number" && noiseVariance.rank > 0;
  const covariance = factorize(
    addDiagonal(gram, perEntry ? transpose(noiseVariance) : noiseVariance),
  );
  const targets = perEntry ? expandDims(transpose(y), -1) : y;
  const logDets = sum(broadcastTo(covariance.logDet(), [y.shape[1]]));
  const quadraticForm = sum(mul(targets, covariance.solve(targets)));
  return mul(add(add(quadraticForm, logDets), y.size * Math.log(2 * Math.PI)), -0.5);
}
