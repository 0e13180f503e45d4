/** The build of a library: ESM and CommonJS with types. Entry points share their chunks. */
export const library = (entry, overrides = {}) => ({
  entry,
  format: ["esm", "cjs"],
  target: "es2022",
  platform: "neutral",
  splitting: true,
  dts: true,
  sourcemap: true,
  clean: true,
  ...overrides,
});
