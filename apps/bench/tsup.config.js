// Each command is a chunk of its own, so that `fsvi --help` loads next to nothing.
export default {
  entry: {
    main: "src/main.ts",
    "job-thread": "src/jobs/thread.ts",
    "run-probe": "src/speed/run-probe.ts",
  },
  format: "esm",
  target: "node20",
  splitting: true,
  sourcemap: true,
  clean: true,
};
