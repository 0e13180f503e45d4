// The shapes that a likelihood's Fisher information takes, each as columns × n × latents.
import {
  broadcastTo,
  expandDims,
  eye,
  mul,
  sqrt,
  sub,
  type Tensor,
  transpose,
} from "@fsvi/tensor-core";

const units = (f: Tensor) => expandDims(eye(f.shape[1], f.dtype), 1);

/** Of latents that inform about different things, given the information of each. */
export const independentFactor = (information: Tensor, f: Tensor): Tensor =>
  mul(units(f), sqrt(broadcastTo(information, f.shape)));

/** Of Σ_c d_c (e_c − p)(e_c − p)ᵀ, which for d = p is the softmax's diag(p) − p pᵀ. */
export const softmaxFactor = (p: Tensor, d: Tensor): Tensor =>
  mul(expandDims(transpose(sqrt(d)), -1), sub(units(p), p));
