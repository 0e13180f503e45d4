import { readSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import type { Bytes } from "../formats/text";
import { requireWithin } from "../limits";
import { parseReadOptions, type ReadOptions } from "../options";
import { tableIn } from "../parse";
import type { Table } from "../table";
import { attempt, FileError } from "../file-error";

/** All that a stream gives, unless that is more than a table may have. */
async function gathered(stream: AsyncIterable<Uint8Array>, source: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    requireWithin("MB of text", (size += chunk.length) / 1e6, source, undefined, true);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** A file is read a piece at a time, so that it and its table are never both in memory. */
async function bytesOf(file: FileHandle, source: string): Promise<Bytes> {
  const found = await file.stat();
  // A pipe has no size, and may have no end.
  if (!found.isFile()) return gathered(file.createReadStream({ autoClose: false }), source);
  return {
    length: found.size,
    subarray(start, end) {
      const piece = Buffer.allocUnsafe(Math.min(end, found.size) - start);
      if (readSync(file.fd, piece, 0, piece.length, start) === piece.length) return piece;
      throw new FileError(`Cannot read ${source}: it changed while it was being read.`);
    },
  };
}

/** Reads a file, or a stream such as standard input, as `parseTable` does. */
export async function readTable(
  from: string | AsyncIterable<Uint8Array>,
  options?: ReadOptions,
): Promise<Table> {
  const reading = parseReadOptions({
    ...(typeof from === "string" && { source: from }),
    ...options,
  });
  const { source } = reading;
  if (typeof from !== "string")
    return tableIn(await attempt("read", source, () => gathered(from, source)), reading);
  const file = await attempt("read", source, () => open(from));
  try {
    return await tableIn(await attempt("read", source, () => bytesOf(file, source)), reading);
  } finally {
    await file.close();
  }
}
