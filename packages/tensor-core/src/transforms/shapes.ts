import { trace } from "../graph/execute";
import { placeholder } from "../graph/graph";
import { checkDType, type DType } from "../tensor/dtype";
import { checkShape, type Shape } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";

/** The shape of `f` of tensors with the given shapes. Nothing is computed or allocated. */
export function resultShape(
  f: (...args: Tensor[]) => Tensor,
  shapes: readonly Shape[],
  dtype: DType = "float64",
): Shape {
  checkDType(dtype);
  const args = shapes.map((shape) => placeholder({ shape: checkShape(shape), dtype }));
  const result = trace(() => f(...args));
  return checkTensor(result, "The result").shape;
}
