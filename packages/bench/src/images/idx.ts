// The format of MNIST: two zero bytes, a type, a rank, the shape, and then the values, all big-endian.
import { DataError } from "@fsvi/model";
import { SizeLimitError, type Tensor, tensor } from "@fsvi/tensor-core";

interface ElementType {
  readonly bytes: number;
  readonly getter: "getUint8" | "getInt8" | "getInt16" | "getInt32" | "getFloat32" | "getFloat64";
}

/** By the type code in the file's third byte. */
const ELEMENT_TYPES: Record<number, ElementType> = {
  0x08: { bytes: 1, getter: "getUint8" },
  0x09: { bytes: 1, getter: "getInt8" },
  0x0b: { bytes: 2, getter: "getInt16" },
  0x0c: { bytes: 4, getter: "getInt32" },
  0x0d: { bytes: 4, getter: "getFloat32" },
  0x0e: { bytes: 8, getter: "getFloat64" },
};

const MAX_IDX_VALUES = 2e8;

interface IdxArray {
  readonly shape: number[];
  readonly size: number;
  readonly isUint8: boolean;
  readValue(index: number): number;
}

function parseIdx(bytes: Uint8Array, source: string): IdxArray {
  const type = ELEMENT_TYPES[bytes[2]];
  const rank = bytes[3];
  const headerBytes = 4 + 4 * rank;
  const hasHeader = bytes[0] === 0 && bytes[1] === 0 && rank > 0 && bytes.length >= headerBytes;
  if (!hasHeader || !type) throw new DataError(`${source} is not an idx file.`);

  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const shape = Array.from({ length: rank }, (_, axis) => view.getUint32(4 + 4 * axis));
  const size = shape.reduce((a, b) => a * b);
  const expectedBytes = headerBytes + size * type.bytes;
  if (bytes.length !== expectedBytes) {
    throw new DataError(
      `${source} has ${bytes.length} bytes, but its shape of ${shape.join(" x ")} needs ${expectedBytes}.`,
    );
  }
  if (size > MAX_IDX_VALUES) {
    throw new SizeLimitError(
      `${source} has ${size} values, and the limit is ${MAX_IDX_VALUES}. Use fewer or smaller images.`,
    );
  }
  const isUint8 = type.getter === "getUint8";
  const readByte = (index: number) => bytes[headerBytes + index];
  const readElement = (index: number) => view[type.getter](headerBytes + index * type.bytes);
  return { shape, size, isUint8, readValue: isUint8 ? readByte : readElement };
}

/**
 * The images of an uncompressed idx file, as float32 of n × height × width × channels. Unsigned
 * bytes are divided by 255, and other types are kept as they are.
 *
 * @param source - What errors call it.
 */
export function parseIdxImages(bytes: Uint8Array, source = "The file"): Tensor {
  const { shape, size, isUint8, readValue } = parseIdx(bytes, source);
  if (shape.length !== 3 && shape.length !== 4) {
    throw new DataError(`${source} holds ${shape.join(" x ")} values, which are not images.`);
  }
  const values = new Float32Array(size);
  for (let i = 0; i < size; i++) values[i] = isUint8 ? readValue(i) / 255 : readValue(i);
  const [count, height, width, channels = 1] = shape;
  return tensor(values, { shape: [count, height, width, channels] });
}

/** The labels of an uncompressed idx file. */
export function parseIdxLabels(bytes: Uint8Array, source = "The file"): number[] {
  const { shape, readValue } = parseIdx(bytes, source);
  if (shape.length === 1) return Array.from({ length: shape[0] }, (_, i) => readValue(i));
  throw new DataError(`${source} holds ${shape.join(" x ")} values, which are not labels.`);
}
