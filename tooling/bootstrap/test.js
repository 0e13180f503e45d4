import { installAndBuild, run } from "./workspace.js";

installAndBuild();

// Choosing the device here gives one warning about a missing addon, not one per test file.
const { deviceInfo } = await import("../../packages/tensor-core/dist/index.js");
const env = { FSVI_DEVICE: deviceInfo().device, FSVI_OFFLINE: "1" };

run("pnpm", ["run", "lint"]);
run("turbo", ["run", "typecheck", "--output-logs=errors-only"]);
run("vitest", ["run", ...process.argv.slice(2)], { env });
