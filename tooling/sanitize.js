// Runs tensor-core's tests on an addon built with AddressSanitizer and UBSan, and then restores the
// ordinary build. It needs Linux and GCC. Arguments go to Vitest.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const cwd = fileURLToPath(new URL("..", import.meta.url));
const runNode = (env, ...args) =>
  execFileSync(process.execPath, args, { cwd, stdio: "inherit", env: { ...process.env, ...env } });
const buildAddon = (env) => runNode(env, "packages/tensor-core/native/build.js");
const locateLibrary = (name) =>
  execFileSync(process.env.CXX || "c++", [`-print-file-name=${name}`], { encoding: "utf8" }).trim();

try {
  buildAddon({ CXXFLAGS: "-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all" });
  // Node is not instrumented, so the runtime must come first, and Node's own leaks are not ours.
  const env = {
    LD_PRELOAD: `${locateLibrary("libasan.so")} ${locateLibrary("libstdc++.so")}`,
    ASAN_OPTIONS: "detect_leaks=0",
  };
  runNode(
    env,
    "node_modules/vitest/vitest.mjs",
    "run",
    "packages/tensor-core",
    ...process.argv.slice(2),
  );
} finally {
  buildAddon({});
}
