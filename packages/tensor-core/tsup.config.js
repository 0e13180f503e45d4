import { library } from "../../tooling/config/tsup.js";

export default library(["src/index.ts", "src/host/node.ts", "src/host/browser.ts"], {
  splitting: false,
  // Lets ES modules see the names that the CommonJS host exports.
  platform: "node",
  typed: ["src/index.ts"],
});
