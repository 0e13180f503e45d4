// Finds the files of named data sets on disk, or downloads them.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { basename, delimiter, join } from "node:path";
import { FileError } from "@fsvi/tables/node";
import type { RemoteFile } from "../datasets/catalog";
import { readBytes, writeAtomically } from "./files";
import { gunzipIfCompressed } from "./gzip";

const DOWNLOAD_TIMEOUT_MS = 300_000;

function getCacheFolder(): string {
  const { FSVI_CACHE, XDG_CACHE_HOME } = process.env;
  return FSVI_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "fsvi");
}

/** Uncompresses a file and checks its hash. `origin` is the path or address that an error names. */
function verifyFile(stored: Uint8Array, sha256: string, origin: string): Uint8Array {
  const bytes = gunzipIfCompressed(stored, origin);
  const actualHash = createHash("sha256").update(bytes).digest("hex");
  if (actualHash === sha256) return bytes;
  throw new FileError(
    `${origin} is not the published file: its SHA-256 is ${actualHash}, not ${sha256}.`,
  );
}

async function download(url: string): Promise<Uint8Array> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
    if (!response.ok) throw new Error(`the server answered ${response.status}`);
    return new Uint8Array(await response.arrayBuffer());
  } catch (cause) {
    // fetch says only "fetch failed", and keeps the reason in its own cause.
    const { message } = ((cause as Error).cause ?? cause) as Error;
    throw new FileError(
      `Cannot download ${url}: ${message}. Put the file in a folder of FSVI_DATA_PATH.`,
      { cause },
    );
  }
}

function listDataFolders(): string[] {
  const userFolders = (process.env.FSVI_DATA_PATH ?? "").split(delimiter).filter(Boolean);
  return [...userFolders, getCacheFolder()];
}

function findLocalFile(file: string): string | undefined {
  const paths = listDataFolders().map((folder) => join(folder, file));
  return paths.find((path) => existsSync(path));
}

/** The path of `<name>/<file>` in the folders of `FSVI_DATA_PATH` or in the cache, for a set that cannot be downloaded. */
export function findDataFile(name: string, file: string): string {
  const path = findLocalFile(join(name, file));
  if (path) return path;
  throw new FileError(
    `${join(name, file)} is in none of ${listDataFolders().join(", ")}. Put it in a folder of FSVI_DATA_PATH.`,
  );
}

/** A data set's file from disk, or else downloaded and cached. It is uncompressed and checked against its hash. */
export async function loadDataFile(name: string, { url, sha256 }: RemoteFile): Promise<Uint8Array> {
  const file = join(name, basename(new URL(url).pathname));
  const localPath = findLocalFile(file);
  if (localPath) return verifyFile(await readBytes(localPath), sha256, localPath);

  const isOffline = !["", "0"].includes(process.env.FSVI_OFFLINE ?? "");
  if (isOffline) {
    throw new FileError(
      `${file} is in none of ${listDataFolders().join(", ")}, and FSVI_OFFLINE forbids downloading ${url}.`,
    );
  }
  const stored = await download(url);
  const bytes = verifyFile(stored, sha256, url);
  await writeAtomically(join(getCacheFolder(), file), stored);
  return bytes;
}
