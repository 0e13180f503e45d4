// npm runs this when the repository is installed from git. It leaves the command in dist, with the
// addon and every dependency, since that one folder is all that npm then keeps.
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { install, root, run } from "./workspace.js";

// pnpm runs it on each install of the workspace, and npm runs it twice.
if (/pnpm/.test(process.env.npm_execpath) || existsSync(join(root, "dist"))) process.exit();

const options = { quiet: true, env: { FSVI_NO_TYPES: "1" } };
const withDependencies = ["--filter", "@fsvi/cli..."];
install(...withDependencies, "--filter", ".");
run("pnpm", [...withDependencies, "run", "/^build/"], options);
// npm drops symbolic links when it packs a folder, and can hang on hard ones: hence a flat layout, and a copy.
const deployed = join(root, ".cache", "deployed");
const flat = ["--config.inject-workspace-packages=true", "--config.node-linker=hoisted"];
run(
  "pnpm",
  ["--filter", "@fsvi/cli", "deploy", "--prod", "--ignore-scripts", ...flat, deployed],
  options,
);
cpSync(deployed, join(root, "dist"), { recursive: true });
