import { FsviError } from "@fsvi/tensor-core";

/** A file could not be found, read, written or downloaded. */
export class FileError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.FileError");
  override readonly name = "FileError";
}

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  ENOTDIR: "part of its path is not a folder",
  EEXIST: "part of its path is not a folder",
  EACCES: "permission is denied",
  ENOSPC: "the disk is full",
};

/** Runs `action`, and turns a system error into a {@link FileError} that says "Cannot `verb` `path`" and why. */
export async function explainFileErrors<T>(
  verb: string,
  path: string,
  action: () => Promise<T>,
): Promise<T> {
  try {
    return await action();
  } catch (cause) {
    if (cause instanceof FsviError) throw cause;
    const { code = "", message } = cause as Error & { code?: string };
    throw new FileError(`Cannot ${verb} ${path}: ${REASONS[code] ?? message}.`, { cause });
  }
}
