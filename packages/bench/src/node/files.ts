import { randomUUID } from "node:crypto";
import { mkdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { explainFileErrors } from "@fsvi/tables/internal";

/** A file's bytes, or an error that says why not. */
export function readBytes(path: string): Promise<Uint8Array> {
  return explainFileErrors("read", path, () => readFile(path));
}

/** Writes a temporary file beside `path`, making folders as needed, calls `use` with it, and then removes it. */
function useTemporaryFile(
  path: string,
  content: string | Uint8Array,
  use: (temporaryPath: string) => Promise<void>,
): Promise<void> {
  return explainFileErrors("write", path, async () => {
    await mkdir(dirname(path), { recursive: true });
    const temporaryPath = join(dirname(path), `.${basename(path)}.${randomUUID().slice(0, 8)}`);
    try {
      await writeFile(temporaryPath, content, { flush: true });
      await use(temporaryPath);
    } finally {
      await rm(temporaryPath, { force: true });
    }
  });
}

/** Writes a file whole or not at all. */
export function writeAtomically(path: string, content: string | Uint8Array): Promise<void> {
  return useTemporaryFile(path, content, (temporaryPath) => rename(temporaryPath, path));
}

/** Throws now if {@link writeAtomically} would later, so that long work is not lost. */
export function checkWritable(path: string): Promise<void> {
  return useTemporaryFile(path, "", async () => {
    const existing = await stat(path).catch(() => undefined);
    if (existing && !existing.isFile())
      throw new Error(existing.isDirectory() ? "it is a folder" : "it is not a regular file");
  });
}
