// The Gaussian process that FROMP puts on the predictions at one task's memory.
import type { Observer } from "@fsvi/laplace/internal";
import type { Architecture, Weights } from "@fsvi/model";
import { jacobianCovariance, linearize } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { meanOf } from "./divergences";

export interface Past {
  /** rows × outputs. */
  readonly mean: Tensor;
  /** K⁻¹, as outputs × rows × rows in float64. Without it K is the identity. */
  readonly inverse?: Tensor;
}

/** K = G diag(v) Gᵀ for each output, where G is the Jacobian of its prediction: of the probability, not the logit. */
export function predictionKernel(
  architecture: Architecture,
  observer: Pick<Observer, "likelihood">,
  weights: Weights,
  variances: Weights,
  x: Tensor,
): Tensor {
  const directions = (f: Tensor) => {
    const [mean, pullback] = T.vjp((at: Tensor) => meanOf(observer, at), f);
    return T.vmap((unit: Tensor) => pullback(T.broadcastTo(unit, mean.shape)))(
      T.eye(mean.shape[1], f.dtype),
    );
  };
  return jacobianCovariance(
    { ...linearize(architecture, weights, x, directions), head: undefined },
    variances,
  );
}

export const inverseOf = (kernel: Tensor, jitter: number): Tensor =>
  T.factorize(T.addDiagonal(kernel, jitter)).inverse();

/** Σₖ dₖᵀ Aₖ dₖ for gaps of rows × outputs, in the dtype of A. */
export function quadraticForm(gap: Tensor, matrices?: Tensor): Tensor {
  if (!matrices) return T.sum(T.square(T.cast(gap, "float64")));
  const d = T.expandDims(T.transpose(T.cast(gap, matrices.dtype)), 1);
  return T.cast(T.sum(T.mul(T.matmul(d, matrices), d)), "float64");
}
