import { installAndBuild, runTests } from "./workspace.js";

const patterns = process.argv.slice(2);
installAndBuild(patterns.length === 0 ? ["typecheck", "lint"] : []);
await runTests(patterns);

const { chromiumPath, NO_CHROMIUM } = await import("../chromium.js");
if (!chromiumPath) console.warn(`The browser tests were skipped. ${NO_CHROMIUM}`);
