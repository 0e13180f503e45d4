// The safetensors layout: a 64-bit little-endian header length, a JSON header, then tensor bytes.
import { type DType, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { ModelFileError } from "../errors";

const CODES: Record<DType, string> = { float64: "F64", float32: "F32", int32: "I32" };
const ARRAYS = { F64: Float64Array, F32: Float32Array, I32: Int32Array };

export interface Safetensors {
  readonly metadata: Readonly<Record<string, string>>;
  readonly tensors: ReadonlyMap<string, Tensor>;
}

export function writeSafetensors({ metadata, tensors }: Safetensors): Uint8Array {
  // Widest first, so that every tensor is aligned for readers that map the file.
  const entries = [...tensors]
    .map(([name, x]) => ({ name, x, data: x.data() }))
    .sort((a, b) => b.data.BYTES_PER_ELEMENT - a.data.BYTES_PER_ELEMENT);
  let end = 0;
  const places = entries.map(({ name, x, data }) => {
    const start = end;
    end += data.byteLength;
    return [name, { dtype: CODES[x.dtype], shape: x.shape, data_offsets: [start, end] }];
  });
  const header = new TextEncoder().encode(
    JSON.stringify({ __metadata__: metadata, ...Object.fromEntries(places) }),
  );

  let offset = 8 + Math.ceil(header.length / 8) * 8;
  const bytes = new Uint8Array(offset + end).fill(" ".charCodeAt(0), 8, offset);
  new DataView(bytes.buffer).setBigUint64(0, BigInt(offset - 8), true);
  bytes.set(header, 8);
  for (const { data } of entries) {
    bytes.set(new Uint8Array(data.buffer), offset);
    offset += data.byteLength;
  }
  return bytes;
}

const size = z.int().min(0);
const headerSchema = z.looseObject({ __metadata__: z.record(z.string(), z.string()).default({}) });
const entrySchema = z.object({
  dtype: z.enum(["F64", "F32", "I32"]),
  shape: z.array(size).max(16),
  data_offsets: z.tuple([size, size]),
});

const createTruncationError = (found: number, needed: number) =>
  new ModelFileError(
    `The model file is truncated: it has ${found} bytes and needs at least ${needed}.`,
  );

/** Reads the header at once and the tensors on demand, so that a foreign file is known by its metadata. */
export function readSafetensors(bytes: Uint8Array): {
  metadata: Safetensors["metadata"];
  readTensors(): Map<string, Tensor>;
} {
  if (bytes.length <= 8) throw createTruncationError(bytes.length, 10);
  const start = 8 + Number(new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(0, true));
  if (bytes[8] !== "{".charCodeAt(0) || start > 2 ** 32) {
    throw new ModelFileError("This is not an fsvi model: it is not a safetensors file.");
  }
  if (start > bytes.length) throw createTruncationError(bytes.length, start);

  let header: z.output<typeof headerSchema>;
  try {
    header = headerSchema.parse(JSON.parse(new TextDecoder().decode(bytes.subarray(8, start))));
  } catch (cause) {
    throw new ModelFileError("The model file is damaged: its header cannot be read.", { cause });
  }
  const { __metadata__: metadata, ...entries } = header;

  const readTensors = () => {
    const places = Object.entries(entries).map(([name, entry]) => ({
      name,
      ...entrySchema.parse(entry),
    }));
    const needed = places.reduce(
      (furthest, place) => Math.max(furthest, start + place.data_offsets[1]),
      start,
    );
    if (needed > bytes.length) throw createTruncationError(bytes.length, needed);
    if (needed < bytes.length)
      throw new Error(`${bytes.length - needed} bytes follow the last tensor`);
    return new Map(
      places.map(({ name, dtype, shape, data_offsets: [from, to] }) => {
        // Copied, because the bytes may be unaligned or a view of a larger buffer.
        const { buffer } = new Uint8Array(bytes.subarray(start + from, start + to));
        return [name, tensor(new ARRAYS[dtype](buffer), { shape })];
      }),
    );
  };
  return { metadata, readTensors };
}
