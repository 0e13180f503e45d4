// A package's "imports" choose between Node and browsers where it is used, so they stay unresolved.
const keepImports = {
  name: "keep-imports",
  setup: (build) => build.onResolve({ filter: /^#/ }, ({ path }) => ({ path, external: true })),
};

/** The declarations that the type check has written for each entry. Joining those is much faster than compiling again. */
const declarationsOf = (entries) =>
  Object.fromEntries(
    entries
      .map((file) => file.replace(/^src\/(.*)\.ts$/, "$1"))
      .map((name) => [name, `.cache/types/${name}.d.ts`]),
  );

/** The build of a library: ESM and CommonJS with types. Entry points share their chunks. */
export const library = (entry, { typed = entry, ...overrides } = {}) => ({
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
  // The command alone needs no types.
  dts: !process.env.FSVI_NO_TYPES && { entry: declarationsOf(typed) },
  ...overrides,
});
