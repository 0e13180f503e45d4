// Special functions are compositions, so they are written once, fuse, and run on every device.
import { DTypeError } from "../errors";
import { add, cast, mul, type Operand } from "../ops/elementwise";
import { scalar } from "../tensor/create";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { withDerivative } from "../transforms/custom-adjoint";
import { jit } from "../transforms/jit";

/** Σ cₖ xᵏ, by Horner's rule. */
export function polynomial(coefficients: readonly number[], x: Tensor): Tensor {
  const [highest, ...rest] = coefficients.toReversed();
  return rest.reduce<Operand>((partial, c) => add(mul(partial, x), c), highest) as Tensor;
}

export const addAll = (terms: readonly Tensor[]): Tensor => terms.reduce((a, b) => add(a, b));

export const factorial = (n: number): number => (n < 2 ? 1 : n * factorial(n - 1));

/** An element-wise function that is computed in float64 and has a closed-form derivative. */
export function defineSpecialFunction(
  value: (x: Tensor) => Tensor,
  derivative: (x: Tensor, y: Tensor) => Tensor,
): (x: Operand) => Tensor {
  const compiled = jit((x: Tensor) =>
    cast(withDerivative(cast(x, "float64"), value, derivative), x.dtype),
  );
  return (x) => {
    const operand =
      typeof x === "number" ? scalar(x) : checkTensor(x, "The operand of a special function");
    if (operand.dtype === "int32")
      throw new DTypeError("Special functions are not defined for int32.");
    return compiled(operand);
  };
}
