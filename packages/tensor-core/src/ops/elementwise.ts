import type { ElementwiseOp } from "../graph/elementwise";
import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import { scalar } from "../tensor/create";
import { checkDType, type DType } from "../tensor/dtype";
import { broadcastShapes } from "../tensor/shape";
import { checkTensor, isTensor, type Tensor } from "../tensor/tensor";
import { broadcastTo } from "./shaping";

/**
 * A tensor, or a number that takes the dtype of the tensors beside it. Operands broadcast as in
 * NumPy. Tensors must share a dtype: nothing is converted silently.
 */
export type Operand = Tensor | number;

const findDType = (operands: readonly Operand[]) => operands.find(isTensor)?.dtype;

/** Applies an element-wise primitive, turning numbers into tensors and broadcasting explicitly. */
export function map(op: ElementwiseOp, ...operands: Operand[]): Tensor {
  return traceAndRun(() => {
    const dtype = findDType(operands);
    const tensors = operands.map((x) =>
      typeof x === "number" ? scalar(x, dtype) : checkTensor(x, `An operand of ${op}`),
    );
    const shapes = tensors.map((x) => x.shape);
    const shape = broadcastShapes(op, shapes);
    const inputs = tensors.map((x) => broadcastTo(x, shape));
    return bind("map", inputs, { op });
  });
}

/** −x. */
export const neg = (x: Operand): Tensor => map("neg", x);
/** |x|. */
export const abs = (x: Operand): Tensor => map("abs", x);
/** −1, 0 or 1. */
export const sign = (x: Operand): Tensor => map("sign", x);
/** The largest whole number not above x. */
export const floor = (x: Operand): Tensor => map("floor", x);
/** √x. */
export const sqrt = (x: Operand): Tensor => map("sqrt", x);
/** x². */
export const square = (x: Operand): Tensor => map("mul", x, x);
/** eˣ. */
export const exp = (x: Operand): Tensor => map("exp", x);
/** eˣ − 1, accurate near 0. */
export const expm1 = (x: Operand): Tensor => map("expm1", x);
/** The natural logarithm. */
export const log = (x: Operand): Tensor => map("log", x);
/** log(1 + x), accurate near 0. */
export const log1p = (x: Operand): Tensor => map("log1p", x);
/** The hyperbolic tangent. */
export const tanh = (x: Operand): Tensor => map("tanh", x);
/** The sine, of radians. */
export const sin = (x: Operand): Tensor => map("sin", x);
/** The cosine, of radians. */
export const cos = (x: Operand): Tensor => map("cos", x);

/** a + b. */
export const add = (a: Operand, b: Operand): Tensor => map("add", a, b);
/** a − b. */
export const sub = (a: Operand, b: Operand): Tensor => map("sub", a, b);
/** a × b, element by element. */
export const mul = (a: Operand, b: Operand): Tensor => map("mul", a, b);
/** a / b. */
export const div = (a: Operand, b: Operand): Tensor => map("div", a, b);
/** a to the power b. */
export const pow = (a: Operand, b: Operand): Tensor => map("pow", a, b);
/** The larger of a and b; NaN if either is. At a tie the derivative goes to b. */
export const maximum = (a: Operand, b: Operand): Tensor => map("maximum", a, b);
/** The smaller of a and b; NaN if either is. At a tie the derivative goes to b. */
export const minimum = (a: Operand, b: Operand): Tensor => map("minimum", a, b);

/** 1 where a = b and 0 elsewhere, in the operands' dtype. */
export const equal = (a: Operand, b: Operand): Tensor => map("equal", a, b);
/** 1 where a < b and 0 elsewhere, in the operands' dtype. */
export const less = (a: Operand, b: Operand): Tensor => map("less", a, b);
/** 1 where a ≤ b and 0 elsewhere, in the operands' dtype. */
export const lessEqual = (a: Operand, b: Operand): Tensor => map("lessEqual", a, b);

/** `a` where the condition, of any dtype, is not 0, and `b` elsewhere. Both are computed. */
export function where(condition: Tensor, a: Operand, b: Operand): Tensor {
  const dtype = findDType([a, b]) ?? condition.dtype;
  if (dtype === condition.dtype) return map("where", condition, a, b);
  return traceAndRun(() => map("where", cast(equal(condition, 0), dtype), b, a));
}

/** Converts to another dtype. To int32 it rounds towards 0, clamps to the range, and maps NaN to 0. */
export function cast(x: Tensor, dtype: DType): Tensor {
  return checkTensor(x, "The operand of cast").dtype === checkDType(dtype) ? x : map(dtype, x);
}

/** The same values, which derivatives treat as constant. */
export function stopGradient(x: Tensor): Tensor {
  if (checkTensor(x, "The operand of stopGradient").values) return x;
  return traceAndRun(() => bind("stopGradient", [x], {}));
}
