import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { installAndBuild, root } from "./workspace.js";

installAndBuild();

const args = process.argv.length > 2 ? process.argv.slice(2) : ["demo"];
const { status } = spawnSync(process.execPath, [join(root, "apps/bench/bin/fsvi.js"), ...args], {
  // npm runs scripts in the root; relative paths are meant from where the user typed.
  cwd: process.env.INIT_CWD,
  stdio: "inherit",
});
process.exit(status ?? 1);
