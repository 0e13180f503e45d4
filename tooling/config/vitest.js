import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** The tests that change the device, the environment or the working folder, or that measure memory. */
const ISOLATED = [
  "{apps/*,tooling,packages/tensor-core,packages/bench,packages/tables}/test/**/*.test.ts",
  "packages/model/test/{tfjs,memory}.test.ts",
];

/** Long chains and long fits, which `npm run test:long` runs. */
const LONG = [
  "packages/mcmc/test/{exact,gaussian,latent-gp,stochastic}.test.ts",
  "packages/vi/test/{images,tensorflow}.test.ts",
  "apps/bench/test/demo.test.ts",
];

export default defineConfig({
  resolve: { alias: { "#testing": here("../testing.js") } },
  test: {
    projects: [
      { extends: true, test: { name: "isolated", include: ISOLATED, exclude: LONG } },
      // These share their workers, in which the engine then stays loaded and compiled.
      {
        extends: true,
        test: {
          name: "shared",
          include: ["packages/*/test/**/*.test.ts"],
          exclude: [...ISOLATED, ...LONG],
          isolate: false,
        },
      },
      { extends: true, test: { name: "long", include: LONG } },
    ],
    // Built packages load as they do for users, and so exist once in a process.
    server: { deps: { external: [/\/packages\/[^/]+\/dist\//] } },
    // Only a guard against hangs: the js device is some fifty times slower than the addon.
    testTimeout: 600_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
    env: { FSVI_THREADS: "1" },
  },
});
