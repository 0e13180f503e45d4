import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll } from "vitest";
import { environment } from "../../bootstrap/workspace.js";

/** The device of the workspace, which is `native` wherever there is a compiler. */
export const DEVICE = process.env.FSVI_DEVICE ?? "native";

// A user has none of our settings, and so gets whichever device the package finds.
const env = Object.fromEntries(
  Object.entries(environment).filter(
    ([name]) =>
      !/^(FSVI_(DEVICE|THREADS)|NODE_(PATH|ENV)|npm_(package_|lifecycle_|execpath|config_local_prefix))/.test(
        name,
      ),
  ),
);

/** The standard output of a command that must succeed. */
export async function sh(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd, env, maxBuffer: Infinity })).stdout;
  } catch (cause) {
    throw new Error(`${cause.message}\n${cause.stdout}`, { cause });
  }
}

/** A folder outside the checkout, which is removed after the tests. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "fsvi-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  return folder;
}

export function emptyProject(folder, manifest = {}) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, ...manifest }));
  return folder;
}
