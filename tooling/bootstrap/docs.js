import { installAndBuild, run } from "./workspace.js";

installAndBuild();
for (const script of ["results", "build"]) run("node", [`apps/docs/scripts/${script}.js`]);
if (process.argv[2] === "serve")
  run("node", ["apps/docs/scripts/serve.js", ...process.argv.slice(3)]);
