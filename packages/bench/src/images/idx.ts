// The format of MNIST: two zero bytes, a type, a rank, the shape, and then the values, all big-endian.
import { DataError } from "@fsvi/model";
import { SizeLimitError, type Tensor, tensor } from "@fsvi/tensor-core";

const TYPES: Record<
  number,
  [
    bytes: number,
    read: "getUint8" | "getInt8" | "getInt16" | "getInt32" | "getFloat32" | "getFloat64",
  ]
> = {
  0x08: [1, "getUint8"],
  0x09: [1, "getInt8"],
  0x0b: [2, "getInt16"],
  0x0c: [4, "getInt32"],
  0x0d: [4, "getFloat32"],
  0x0e: [8, "getFloat64"],
};

const MAX_IDX_VALUES = 2e8;

function parseIdx(
  bytes: Uint8Array,
  source: string,
): { shape: number[]; isBytes: boolean; at(i: number): number } {
  const type = TYPES[bytes[2]];
  const rank = bytes[3];
  const start = 4 + 4 * rank;
  if (bytes[0] !== 0 || bytes[1] !== 0 || !type || !(rank > 0 && bytes.length >= start)) {
    throw new DataError(`${source} is not an idx file.`);
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const shape = Array.from({ length: rank }, (_, axis) => view.getUint32(4 + 4 * axis));
  const size = shape.reduce((a, b) => a * b);
  const [width, read] = type;
  if (bytes.length !== start + size * width) {
    throw new DataError(
      `${source} has ${bytes.length} bytes, but its shape of ${shape.join(" x ")} needs ${start + size * width}.`,
    );
  }
  if (size > MAX_IDX_VALUES) {
    throw new SizeLimitError(
      `${source} has ${size} values, and the limit is ${MAX_IDX_VALUES}. Use fewer or smaller images.`,
    );
  }
  const isBytes = read === "getUint8";
  return {
    shape,
    isBytes,
    at: isBytes ? (i) => bytes[start + i] : (i) => view[read](start + i * width),
  };
}

/**
 * The images of an uncompressed idx file, as float32 of n × height × width × channels. Unsigned
 * bytes are divided by 255, and other types are kept as they are.
 *
 * @param source - What errors call it.
 */
export function parseIdxImages(bytes: Uint8Array, source = "The file"): Tensor {
  const { shape, isBytes, at } = parseIdx(bytes, source);
  if (shape.length !== 3 && shape.length !== 4) {
    throw new DataError(`${source} holds ${shape.join(" x ")} values, which are not images.`);
  }
  const values = new Float32Array(shape.reduce((a, b) => a * b));
  for (let i = 0; i < values.length; i++) values[i] = isBytes ? at(i) / 255 : at(i);
  return tensor(values, { shape: [...shape, 1].slice(0, 4) });
}

/** The labels of an uncompressed idx file. */
export function parseIdxLabels(bytes: Uint8Array, source = "The file"): number[] {
  const { shape, at } = parseIdx(bytes, source);
  if (shape.length === 1) return Array.from({ length: shape[0] }, (_, i) => at(i));
  throw new DataError(`${source} holds ${shape.join(" x ")} values, which are not labels.`);
}
