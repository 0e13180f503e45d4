import { readSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { explainFileErrors, FileError } from "../file-error";
import type { ByteSource } from "../formats/decode";
import { checkLimit } from "../limits";
import { parseReadOptions, type ReadOptions } from "../options";
import { parseContent } from "../parse";
import type { Table } from "../table";

/** Reads a stream to its end, unless it is longer than a table may be. */
async function readStream(stream: AsyncIterable<Uint8Array>, source: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    checkLimit("textMegabytes", size / 1e6, source, { isPartial: true });
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** A regular file is read on demand, so that it and its table are never both in memory. */
async function createByteSource(file: FileHandle, source: string): Promise<ByteSource> {
  const stats = await file.stat();
  // A pipe has no size, and may have no end.
  if (!stats.isFile()) return readStream(file.createReadStream({ autoClose: false }), source);
  return {
    length: stats.size,
    subarray(start, end) {
      const chunk = Buffer.allocUnsafe(Math.min(end, stats.size) - start);
      const bytesRead = readSync(file.fd, chunk, 0, chunk.length, start);
      if (bytesRead === chunk.length) return chunk;
      throw new FileError(`Cannot read ${source}: it changed while it was being read.`);
    },
  };
}

/** Reads a file, or a stream such as standard input, as `parseTable` does. */
export async function readTable(
  from: string | AsyncIterable<Uint8Array>,
  options?: ReadOptions,
): Promise<Table> {
  const settings = parseReadOptions(
    typeof from === "string" ? { source: from, ...options } : options,
  );
  const { source } = settings;
  if (typeof from !== "string") {
    const bytes = await explainFileErrors("read", source, () => readStream(from, source));
    return parseContent(bytes, settings);
  }
  const file = await explainFileErrors("read", source, () => open(from));
  try {
    const bytes = await explainFileErrors("read", source, () => createByteSource(file, source));
    return await parseContent(bytes, settings);
  } finally {
    await file.close();
  }
}
