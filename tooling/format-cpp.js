// Formats the addon's source, or with --check fails where it is not formatted.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { clangFormat, hasClangFormat, NO_CLANG_FORMAT } from "./clang-format.js";

const check = process.argv.includes("--check");
if (!hasClangFormat) {
  console.warn(NO_CLANG_FORMAT);
  // The tests must pass with only Node and a compiler.
  process.exit(check ? 0 : 1);
}

const folder = fileURLToPath(new URL("../packages/tensor-core/native", import.meta.url));
const files = readdirSync(folder, { recursive: true })
  .filter((name) => /\.(cc|h)$/.test(name))
  .map((name) => join(folder, name));
const mode = check ? ["--dry-run", "--Werror"] : ["-i"];

process.exit(spawnSync(clangFormat, [...mode, ...files], { stdio: "inherit" }).status ?? 1);
