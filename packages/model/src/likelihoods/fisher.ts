// Factors r of a likelihood's Fisher information Σ r rᵀ, each as columns × n × latents.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

const createUnitColumns = (f: Tensor) => T.expandDims(T.eye(f.shape[1], f.dtype), 1);

/** Of a diagonal information matrix, given its diagonal. */
export function factorDiagonal(information: Tensor, f: Tensor): Tensor {
  return T.mul(createUnitColumns(f), T.sqrt(T.broadcastTo(information, f.shape)));
}

/** Of Σ_c d_c (e_c − p)(e_c − p)ᵀ, which for d = p is the softmax's diag(p) − p pᵀ. */
export function factorSoftmax(p: Tensor, d: Tensor): Tensor {
  return T.mul(T.expandDims(T.transpose(T.sqrt(d)), -1), T.sub(createUnitColumns(p), p));
}

/** Of any distribution over classes: r_c = √p_c ∇ log p_c. */
export function computeExactFisherFactor(
  logProbabilities: (f: Tensor) => Tensor,
  f: Tensor,
): Tensor {
  const [logP, pullback] = T.vjp(logProbabilities, f);
  const rootProbabilities = T.exp(T.mul(logP, 0.5));
  return T.vmap(pullback)(T.mul(createUnitColumns(logP), rootProbabilities));
}

/**
 * Of the diagonal of the observed information, −∂² log p / ∂f², with negative entries set to 0. For a
 * log-concave likelihood with one latent for each output, that is the whole Hessian.
 */
export function computeObservedFisherFactor(
  logLikelihood: (f: Tensor) => Tensor,
  f: Tensor,
): Tensor {
  const score = T.grad((latents: Tensor) => T.sum(logLikelihood(latents)));
  const units = createUnitColumns(f);
  const hessianRows = T.vmap((unit: Tensor) => T.jvp(score, f, T.broadcastTo(unit, f.shape))[1]);
  const curvature = T.neg(T.sum(T.mul(hessianRows(units), units), 0));
  return factorDiagonal(T.relu(curvature), f);
}
