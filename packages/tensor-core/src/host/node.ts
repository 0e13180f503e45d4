import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { availableParallelism, totalmem } from "node:os";
import { join } from "node:path";
import type { Addon, Host } from "./host";

const platform = `${process.platform}-${process.arch}`;

export const host: Host = {
  loadAddon(isa) {
    // This file is always loaded as CommonJS, from dist/host.
    const root = join(__dirname, "..", "..");
    const file = join(root, "prebuilds", platform, `${isa}.node`);
    const remedy = `install a C++17 compiler and run: node ${join(root, "native", "build.js")}`;
    if (!existsSync(file)) throw new Error(`The addon is not built for ${platform}; ${remedy}`);
    try {
      return createRequire(file)(file) as Addon;
    } catch (cause) {
      throw new Error(`The addon did not load (${(cause as Error).message}); ${remedy}`, { cause });
    }
  },
  setting: (name) => process.env[name] || undefined,
  cores: availableParallelism,
  memoryBytes: totalmem,
  warn: (message) => console.warn(message),
};
