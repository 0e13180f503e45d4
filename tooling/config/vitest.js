import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  resolve: { alias: { "#testing": here("../testing.js") } },
  test: {
    include: ["{packages,apps}/*/test/**/*.test.ts", "tooling/test/**/*.test.ts"],
    // Built packages load as they do for users, and so exist once in a process.
    server: { deps: { external: [/\/packages\/[^/]+\/dist\//] } },
    // Only a guard against hangs: the js device is some fifty times slower than the addon.
    testTimeout: 600_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
    env: { FSVI_THREADS: "1" },
  },
});
