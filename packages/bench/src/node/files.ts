import { randomUUID } from "node:crypto";
import { mkdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { attempt } from "@fsvi/tables/internal";

/** A file's bytes, or an error that says why not. */
export function readBytes(path: string): Promise<Uint8Array> {
  return attempt("read", path, () => readFile(path));
}

/** Calls `use` with a new file beside `path`, making folders as needed, and leaves none behind. */
function withDraft(
  path: string,
  content: string | Uint8Array,
  use: (draft: string) => Promise<void>,
): Promise<void> {
  return attempt("write", path, async () => {
    await mkdir(dirname(path), { recursive: true });
    const draft = join(dirname(path), `.${basename(path)}.${randomUUID().slice(0, 8)}`);
    try {
      await writeFile(draft, content, { flush: true });
      await use(draft);
    } finally {
      await rm(draft, { force: true });
    }
  });
}

/** Writes a file whole or not at all. */
export function writeAtomically(path: string, content: string | Uint8Array): Promise<void> {
  return withDraft(path, content, (draft) => rename(draft, path));
}

/** Throws now if {@link writeAtomically} would later, so that long work is not lost. */
export function checkWritable(path: string): Promise<void> {
  return withDraft(path, "", async () => {
    const existing = await stat(path).catch(() => undefined);
    if (existing && !existing.isFile())
      throw new Error(existing.isDirectory() ? "it is a folder" : "it is not a regular file");
  });
}
