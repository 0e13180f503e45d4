import { checkOptionKeys, formatValue } from "../checks";
import { DTypeError, ShapeError } from "../errors";
import { allocate, checkDType, type DType, type TensorData } from "./dtype";
import { checkShape, countElements, formatShape, MAX_RANK, type Shape } from "./shape";
import { isTensor, requireValues, Tensor } from "./tensor";

/** A `tf.Tensor` of TensorFlow.js. It is only read, and stays its owner's to dispose. */
export interface ForeignTensor {
  /** The length of each axis. */
  readonly shape: Shape;
  /** Its values, in row-major order. */
  dataSync(): ArrayLike<number>;
}

/** What a tensor can be made from: a number, a typed array, arrays of those, or another tensor. */
export type TensorValues =
  number | ArrayLike<number> | Tensor | ForeignTensor | readonly TensorValues[];

/** Options of {@link tensor}. */
export interface TensorOptions {
  /** Defaults to the type of a `Float32Array` or `Int32Array`, and otherwise to float64. */
  dtype?: DType;
  /** The shape to give the values, in row-major order. Defaults to the shape of their nesting. */
  shape?: Shape;
}

const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);

/** Copies values into a tensor. Rows must be equally long, and int32 values whole. */
export function tensor(values: TensorValues, options: TensorOptions = {}): Tensor {
  // `rows.map(tensor)` passes an index in place of the options.
  if (typeof options !== "number") checkOptionKeys("tensor", options, ["dtype", "shape"]);
  if (typeof values === "object" && values instanceof Tensor) {
    // The storage of a tensor with another protocol is read only through its public method.
    const data = isTensor(values) ? requireValues(values) : (values as Tensor).data();
    return tensor(data, { ...options, shape: options.shape ?? values.shape });
  }
  if (typeof (values as ForeignTensor | undefined)?.dataSync === "function")
    return copyForeignTensor(values as ForeignTensor, options);
  const nestedShape = inferShape(values);
  const dtype = checkDType(options.dtype ?? inferDType(values));
  const shape = [...checkShape(options.shape ?? nestedShape)];
  if (countElements(shape) !== countElements(checkShape(nestedShape))) {
    throw new ShapeError(
      `${countElements(nestedShape)} values cannot fill the shape ${formatShape(shape)}.`,
    );
  }
  const data = allocate(dtype, countElements(shape));
  const isConvertibleArray =
    dtype !== "int32" &&
    [Float32Array, Float64Array, Uint8Array].some((type) => values instanceof type);
  if (isConvertibleArray || values instanceof data.constructor) data.set(values as TensorData);
  else copyNested(data, values, nestedShape);
  return new Tensor(shape, dtype, data);
}

/** The lengths met by following first entries. It stops past the rank limit, in case a list holds itself. */
function inferShape(values: unknown): Shape {
  const shape: number[] = [];
  for (let item = values; isList(item) && shape.length <= MAX_RANK; item = item[0]) {
    shape.push(item.length);
  }
  return shape;
}

function inferDType(values: unknown): DType {
  if (values instanceof Float32Array) return "float32";
  return values instanceof Int32Array ? "int32" : "float64";
}

function copyForeignTensor(
  foreign: ForeignTensor,
  { dtype, shape = foreign.shape }: TensorOptions,
): Tensor {
  const { dtype: foreignType, isDisposed } = foreign as { dtype?: string; isDisposed?: boolean };
  if (isDisposed) throw new DTypeError("This tf.Tensor has been disposed.");
  if (foreignType === "complex64" || foreignType === "string")
    throw new DTypeError(`A tf.Tensor of ${foreignType} holds no real numbers.`);
  const defaultType = foreignType === "float32" ? "float32" : "int32";
  return tensor(foreign.dataSync(), { shape, dtype: dtype ?? defaultType });
}

/** A tensor of shape `[]`. */
export function scalar(value: number, dtype: DType = "float64"): Tensor {
  return tensor(value, { dtype, shape: [] });
}

/** Copies nested values into `data`, and names the place of a ragged row or a bad entry. */
function copyNested(data: TensorData, values: unknown, shape: Shape): void {
  const needsIntegers = data instanceof Int32Array;
  const path: number[] = [];
  const formatPlace = (depth: number) =>
    depth ? `The entry at ${formatShape(path.slice(0, depth))}` : "The value";
  let next = 0;
  const visit = (item: unknown, axis: number): void => {
    if (axis < shape.length) {
      if (!isList(item) || item.length !== shape[axis]) {
        const found = isList(item) ? `has ${item.length} values` : "is not a list";
        throw new ShapeError(`${formatPlace(axis)} ${found}, but the first has ${shape[axis]}.`);
      }
      for (let i = 0; i < item.length; i++) {
        path[axis] = i;
        visit(item[i], axis + 1);
      }
    } else if (typeof item !== "number" || (needsIntegers && item !== (item | 0))) {
      const found = formatValue(item);
      throw new DTypeError(
        `${formatPlace(axis)} is ${found}, not ${needsIntegers ? "an int32" : "a number"}.`,
      );
    } else {
      data[next++] = item;
    }
  };
  visit(values, 0);
}
