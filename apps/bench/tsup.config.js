// Each command is a chunk of its own, so that `fsvi --help` loads next to nothing.
export default {
  entry: ["src/main.ts"],
  format: "esm",
  target: "node20",
  splitting: true,
  sourcemap: true,
  clean: true,
};
