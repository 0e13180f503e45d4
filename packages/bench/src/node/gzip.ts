import { gunzipSync } from "node:zlib";
import { FileError } from "@fsvi/tables/node";

const MAX_BYTES = 2 ** 30;

/** Uncompresses gzipped bytes, and returns any others as they are. */
export function gunzipIfCompressed(bytes: Uint8Array, source: string): Uint8Array {
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  if (!isGzip) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_BYTES });
  } catch (cause) {
    throw new FileError(`Cannot unzip ${source}: ${(cause as Error).message}.`, { cause });
  }
}
