import { hasClangFormat, NO_CLANG_FORMAT } from "../clang-format.js";
import { installAndBuild, runTests } from "./workspace.js";

const patterns = process.argv.slice(2);
const whole = patterns.length === 0;
installAndBuild(whole ? ["typecheck", "lint"] : []);
await runTests(patterns);

const { chromiumPath, NO_CHROMIUM } = await import("../chromium.js");
if (!chromiumPath) console.warn(`The browser tests were skipped. ${NO_CHROMIUM}`);
if (whole && !hasClangFormat)
  console.warn(`The format of the C++ was not checked. ${NO_CLANG_FORMAT}`);
