// The Gaussian process that FROMP puts on the predictions at one task's stored inputs.
import type { Architecture, Likelihood, Weights } from "@fsvi/model";
import { linearize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { applyInverseLink } from "./targets";

/**
 * K = G diag(v) Gᵀ for each output, as outputs × rows × rows. G is the Jacobian of the prediction,
 * which in classification is the probability and not the logit, and v the weights' variances.
 */
export function computePredictionKernel(
  architecture: Architecture,
  { likelihood }: { likelihood: Likelihood },
  weights: Weights,
  variances: Weights,
  x: Tensor,
): Tensor {
  const computeLinkJacobian = (f: Tensor) => {
    const [prediction, pullback] = T.vjp((at: Tensor) => applyInverseLink(likelihood, at), f);
    const pullBackUnit = (unit: Tensor) => pullback(T.broadcastTo(unit, prediction.shape));
    return T.vmap(pullBackUnit)(T.eye(prediction.shape[1], f.dtype));
  };
  return linearize(architecture, weights, x, computeLinkJacobian).covariance(variances);
}

export const invertKernel = (kernel: Tensor, jitter: number): Tensor =>
  T.factorize(T.addDiagonal(kernel, jitter)).inverse();

/**
 * Σₖ dₖᵀ Aₖ dₖ over the outputs k, and over any leading axes. It is computed in the dtype of A, and
 * returned in float64.
 *
 * @param differences - d, as rows × outputs.
 * @param matrices - A, as outputs × rows × rows. Defaults to the identity.
 */
export function quadraticForm(differences: Tensor, matrices?: Tensor): Tensor {
  if (!matrices) return T.sum(T.square(T.cast(differences, "float64")));
  const columns = T.expandDims(T.moveAxis(T.cast(differences, matrices.dtype), -1, -2), -1);
  return T.cast(T.sum(T.mul(T.matmul(matrices, columns), columns)), "float64");
}
