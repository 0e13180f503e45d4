import { checkCount } from "../checks";
import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import { scalar } from "../tensor/create";
import type { DType, FloatType } from "../tensor/dtype";
import type { Shape } from "../tensor/shape";
import type { Tensor } from "../tensor/tensor";
import { add, cast, equal, mul } from "./elementwise";
import { broadcastTo } from "./shaping";

/** A tensor with one value everywhere. */
export function full(shape: Shape, value: number, dtype: DType = "float64"): Tensor {
  return broadcastTo(scalar(value, dtype), shape);
}

/** A tensor of zeros. */
export const zeros = (shape: Shape, dtype: DType = "float64"): Tensor => full(shape, 0, dtype);

/** A tensor of ones. */
export const ones = (shape: Shape, dtype: DType = "float64"): Tensor => full(shape, 1, dtype);

/** Zeros with the shape and dtype of `x`. */
export const zerosLike = (x: Tensor): Tensor => zeros(x.shape, x.dtype);

/** Each element's row-major position. */
export function iota(shape: Shape, dtype: DType = "int32"): Tensor {
  return traceAndRun(() => cast(bind("iota", [], { shape: [...shape] }), dtype));
}

/** 0, 1, …, `length` − 1. */
export const arange = (length: number, dtype: DType = "int32"): Tensor => {
  checkCount("arange", "length", length);
  return iota([length], dtype);
};

/** `count` evenly spaced numbers from `start` to `end`. */
export function linspace(
  start: number,
  end: number,
  count: number,
  dtype: FloatType = "float64",
): Tensor {
  checkCount("linspace", "count", count);
  const spacing = (end - start) / Math.max(count - 1, 1);
  return traceAndRun(() => add(mul(arange(count, dtype), spacing), start));
}

/** The identity matrix. */
export function eye(size: number, dtype: DType = "float64"): Tensor {
  checkCount("eye", "size", size);
  return traceAndRun(() => equal(iota([size, 1], dtype), iota([size], dtype)));
}
