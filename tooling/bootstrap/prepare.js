// npm runs this when the repository is installed from git. It leaves the command in dist, with the
// addon and every dependency, since that one folder is all that npm then keeps.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { install, root, run } from "./workspace.js";

// pnpm runs it on each install of the workspace, and npm runs it twice.
if (/pnpm/.test(process.env.npm_execpath) || existsSync(join(root, "dist"))) process.exit();

const options = { quiet: true, env: { FSVI_NO_TYPES: "1" } };
const withDependencies = ["--filter", "@fsvi/cli..."];
install(...withDependencies, "--filter", ".");
run("pnpm", [...withDependencies, "run", "/^build/"], options);
// npm drops symbolic links when it packs the folder, and hangs on hard ones.
run(
  "pnpm",
  [
    "--filter",
    "@fsvi/cli",
    "deploy",
    "--prod",
    "--legacy",
    "--ignore-scripts",
    "--config.node-linker=hoisted",
    "--config.package-import-method=copy",
    "dist",
  ],
  options,
);
