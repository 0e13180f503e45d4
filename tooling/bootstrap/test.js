import { hasClangFormat, NO_CLANG_FORMAT } from "../clang-format.js";
import { installAndBuild, runTests } from "./workspace.js";

const patterns = process.argv.slice(2);
const isFullRun = patterns.length === 0;
installAndBuild(isFullRun ? ["typecheck", "lint"] : []);
await runTests(patterns);

const { chromiumPath, NO_CHROMIUM } = await import("../chromium.js");
if (!chromiumPath) console.warn(`The browser tests were skipped. ${NO_CHROMIUM}`);
if (isFullRun && !hasClangFormat)
  console.warn(`The format of the C++ was not checked. ${NO_CLANG_FORMAT}`);
