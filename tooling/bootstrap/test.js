import { installAndBuild, run, runTests } from "./workspace.js";

installAndBuild();

const patterns = process.argv.slice(2);
if (patterns.length === 0) {
  run("pnpm", ["run", "lint"]);
  run("turbo", ["run", "typecheck", "--output-logs=errors-only"]);
}
await runTests(patterns);

const { chromiumPath, NO_CHROMIUM } = await import("../chromium.js");
if (!chromiumPath) console.warn(`The browser tests were skipped. ${NO_CHROMIUM}`);
