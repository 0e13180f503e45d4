import { library } from "../../tooling/config/tsup.js";

// The package's "imports" choose the host when it is loaded, so it must not be bundled in.
const keepHostExternal = {
  name: "keep-host-external",
  setup: (build) =>
    build.onResolve({ filter: /^#host$/ }, ({ path }) => ({ path, external: true })),
};

export default library(["src/index.ts", "src/host/node.ts", "src/host/browser.ts"], {
  splitting: false,
  // Lets ES modules see the names that the CommonJS host exports.
  platform: "node",
  dts: { entry: "src/index.ts" },
  external: [/^node:/, "#host"],
  esbuildPlugins: [keepHostExternal],
});
