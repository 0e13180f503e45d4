import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import type { Adjoint } from "../graph/primitives";
import { mul, stopGradient } from "../ops/elementwise";
import type { Tensor } from "../tensor/tensor";

/**
 * `f(inputs)`, differentiated by `adjoint` in place of its own operations. The adjoint is written
 * in ordinary operations, so higher derivatives and forward mode follow from it. It may leave out
 * the cotangents of trailing inputs. Neither function may close over a traced tensor.
 */
export function customAdjoint(
  inputs: readonly Tensor[],
  f: (inputs: Tensor[]) => Tensor,
  adjoint: Adjoint,
): Tensor {
  return traceAndRun(() =>
    bind("customAdjoint", [f(inputs.map(stopGradient)), ...inputs], { adjoint }),
  );
}

/** An element-wise `f` whose derivative is given as a function of its input and output. */
export function withDerivative(
  x: Tensor,
  f: (x: Tensor) => Tensor,
  derivative: (x: Tensor, y: Tensor) => Tensor,
): Tensor {
  return customAdjoint(
    [x],
    ([t]) => f(t),
    ([t], y, g) => [mul(g, derivative(t, y))],
  );
}
