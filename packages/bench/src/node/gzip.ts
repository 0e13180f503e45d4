import { gunzipSync } from "node:zlib";
import { FileError } from "@fsvi/tables/node";

const MAX_BYTES = 2 ** 30;

/** The bytes themselves, unless they are gzipped. */
export function uncompressed(bytes: Uint8Array, source: string): Uint8Array {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_BYTES });
  } catch (cause) {
    throw new FileError(`Cannot unzip ${source}: ${(cause as Error).message}.`, { cause });
  }
}
