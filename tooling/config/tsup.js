// A package's "imports" choose between Node and browsers where it is used, so they stay unresolved.
const keepImports = {
  name: "keep-imports",
  setup: (build) => build.onResolve({ filter: /^#/ }, ({ path }) => ({ path, external: true })),
};

/** The build of a library: ESM and CommonJS with types. Entry points share their chunks. */
export const library = (entry, overrides = {}) => ({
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
  ...overrides,
  // Types take most of the build's time, and the command alone needs none.
  dts: !process.env.FSVI_NO_TYPES && (overrides.dts ?? true),
});
