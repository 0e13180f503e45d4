// Installs and builds the workspace with nothing but Node and npm on the machine.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../..", import.meta.url));

const { packageManager } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const pnpmHome = join(root, ".cache", packageManager);
const binFolder = (folder) => join(folder, "node_modules", ".bin");

export const environment = {
  ...process.env,
  PATH: [binFolder(pnpmHome), binFolder(root), process.env.PATH].join(delimiter),
  // TypeScript and the tensor tracer make much short-lived garbage.
  NODE_OPTIONS: `--max-semi-space-size=64 ${process.env.NODE_OPTIONS ?? ""}`,
  TURBO_TELEMETRY_DISABLED: "1",
  npm_config_update_notifier: "false",
  // npm hands its own flags down to a script, and these would misdirect an install.
  npm_config_force: undefined,
  npm_config_global: undefined,
  npm_config_location: undefined,
};

/** Runs a workspace tool and exits if it fails. With `quiet`, its output is shown only if it fails. */
export function run(command, args, { quiet = false, env = {} } = {}) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    cwd: root,
    env: { ...environment, ...env },
    stdio: ["ignore", ...(quiet ? ["pipe", "pipe"] : ["inherit", "inherit"])],
    shell: process.platform === "win32",
    maxBuffer: Infinity,
  });
  if (status === 0) return;
  process.stderr.write(`${stdout ?? ""}${stderr ?? ""}`);
  console.error(`Failed: ${command} ${args.join(" ")}${error ? ` (${error.message})` : ""}`);
  process.exit(status ?? 1);
}

export function install(...flags) {
  const quiet = { quiet: true };
  if (!existsSync(join(root, "node_modules"))) {
    console.error("Installing and building. The first time takes a few minutes.");
  }
  if (!existsSync(binFolder(pnpmHome))) {
    run("npm", ["install", "--no-save", "--prefix", pnpmHome, packageManager], quiet);
  }
  const unattended = [
    "--frozen-lockfile",
    "--ignore-scripts",
    "--config.confirm-modules-purge=false",
  ];
  run("pnpm", ["install", ...unattended, ...flags], quiet);
}

/** @param checks - More tasks, which share the cores with the build. */
export function installAndBuild(checks = []) {
  install();
  run("turbo", ["run", "build", "build:native", ...checks, "--output-logs=errors-only"], {
    quiet: true,
  });
}

/** Fitting every method on the js device would take hours. */
const QUICK_ON_JS = [
  "packages/tensor-core/",
  "packages/tables/test/tables",
  "packages/model/test/saving",
  "packages/model/test/predictive",
  "packages/priors/test/kernels",
  "tooling/test/api",
];

/** Runs the test files whose paths hold one of the patterns, or all but the long ones. */
export async function runTests(patterns) {
  // Choosing the device here gives one warning about a missing addon, not one per test file.
  const { deviceInfo } = await import("../../packages/tensor-core/dist/index.js");
  const { device } = deviceInfo();
  const runVitest = (...args) =>
    run("vitest", ["run", ...args], { env: { FSVI_DEVICE: device, FSVI_OFFLINE: "1" } });
  if (patterns.length > 0) return runVitest(...patterns);
  if (device === "js") {
    runVitest(...QUICK_ON_JS);
    return console.log(
      "On the js device only the foundations were tested. `npm test -- test` runs all, in hours.",
    );
  }
  runVitest("--project=isolated", "--project=shared");
}
