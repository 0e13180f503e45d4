import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { basename, delimiter, join } from "node:path";
import { FileError } from "@fsvi/tables/node";
import type { RemoteFile } from "../datasets/catalog";
import { readBytes, writeAtomically } from "./files";
import { uncompressed } from "./gzip";

const DOWNLOAD_TIMEOUT_MS = 300_000;

function cacheFolder(): string {
  const { FSVI_CACHE, XDG_CACHE_HOME } = process.env;
  return FSVI_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "fsvi");
}

function verified(stored: Uint8Array, sha256: string, origin: string): Uint8Array {
  const bytes = uncompressed(stored, origin);
  const found = createHash("sha256").update(bytes).digest("hex");
  if (found === sha256) return bytes;
  throw new FileError(
    `${origin} is not the published file: its SHA-256 is ${found}, not ${sha256}.`,
  );
}

async function download(url: string): Promise<Uint8Array> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
    if (!response.ok) throw new Error(`the server answered ${response.status}`);
    return new Uint8Array(await response.arrayBuffer());
  } catch (cause) {
    const { message } = ((cause as Error).cause ?? cause) as Error;
    throw new FileError(
      `Cannot download ${url}: ${message}. Put the file in a folder of FSVI_DATA_PATH.`,
      { cause },
    );
  }
}

const dataFolders = () => [
  ...(process.env.FSVI_DATA_PATH ?? "").split(delimiter).filter(Boolean),
  cacheFolder(),
];

const localPath = (file: string) =>
  dataFolders()
    .map((folder) => join(folder, file))
    .find((path) => existsSync(path));

/** The path of `<name>/<file>` in the folders of `FSVI_DATA_PATH` or in the cache, for a set that cannot be downloaded. */
export function findDataFile(name: string, file: string): string {
  const path = localPath(join(name, file));
  if (path) return path;
  throw new FileError(
    `${join(name, file)} is in none of ${dataFolders().join(", ")}. Put it in a folder of FSVI_DATA_PATH.`,
  );
}

/** A data set's file, uncompressed and checked against its hash. */
export async function obtain(name: string, { url, sha256 }: RemoteFile): Promise<Uint8Array> {
  const file = join(name, basename(new URL(url).pathname));
  const local = localPath(file);
  if (local) return verified(await readBytes(local), sha256, local);

  if (!["", "0"].includes(process.env.FSVI_OFFLINE ?? "")) {
    throw new FileError(
      `${file} is in none of ${dataFolders().join(", ")}, and FSVI_OFFLINE forbids downloading ${url}.`,
    );
  }
  const stored = await download(url);
  const bytes = verified(stored, sha256, url);
  await writeAtomically(join(cacheFolder(), file), stored);
  return bytes;
}
