import { DTypeError } from "../errors";

/** A floating-point element type. */
export type FloatType = "float32" | "float64";

/** An element type. */
export type DType = FloatType | "int32";

/** The flat, row-major storage of a tensor. */
export type TensorData = Float32Array | Float64Array | Int32Array;

export const DTYPES: readonly DType[] = ["float32", "float64", "int32"];

const arrayTypes = { float32: Float32Array, float64: Float64Array, int32: Int32Array };

export function checkDType(dtype: DType): DType {
  if (DTYPES.includes(dtype)) return dtype;
  throw new DTypeError(`Unknown dtype "${dtype}". Use one of: ${DTYPES.join(", ")}.`);
}

export function allocate(dtype: DType, size: number): TensorData {
  return new arrayTypes[dtype](size);
}

export function bytesPerElement(dtype: DType): number {
  return arrayTypes[dtype].BYTES_PER_ELEMENT;
}
