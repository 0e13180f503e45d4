import { spawnSync } from "node:child_process";

/** One version, since each lays out some code differently. */
export const clangFormat = process.env.CLANG_FORMAT ?? "clang-format-19";

export const hasClangFormat = !spawnSync(clangFormat, ["--version"]).error;

export const NO_CLANG_FORMAT = `There is no ${clangFormat} on the path. Install it, or name another in CLANG_FORMAT.`;
