import { resolve } from "node:path";
import { documentOptions } from "./document-options.js";

// A package's "imports" choose between Node and browsers where it is used, so they stay unresolved.
const keepImports = {
  name: "keep-imports",
  setup: (build) => build.onResolve({ filter: /^#/ }, ({ path }) => ({ path, external: true })),
};

/** The declarations that the type check has written for each entry. Joining those is much faster than compiling again. */
const locateDeclarations = (entries) =>
  Object.fromEntries(
    entries
      .map((file) => file.replace(/^src\/(.*)\.ts$/, "$1"))
      .map((name) => [name, `.cache/types/${name}.d.ts`]),
  );

/** tsup calls `onSuccess` while a worker is still writing the declarations, and has no later hook. */
function documentOptionsBeforeExit() {
  process.once("beforeExit", async (exitCode) => {
    if (exitCode === 0) await documentOptions(resolve("dist"));
  });
}

/** The build of a library: ESM and CommonJS with types. Entry points share their chunks. */
export function library(entry, { typed = entry, ...overrides } = {}) {
  // An install from git builds only the command, which needs no types.
  const withTypes = !process.env.FSVI_NO_TYPES;
  return {
    entry,
    format: ["esm", "cjs"],
    target: "es2022",
    platform: "neutral",
    external: [/^node:/, /^#/],
    removeNodeProtocol: false,
    esbuildPlugins: [keepImports],
    splitting: true,
    sourcemap: true,
    clean: true,
    dts: withTypes && { entry: locateDeclarations(typed) },
    onSuccess: withTypes ? documentOptionsBeforeExit : undefined,
    ...overrides,
  };
}
