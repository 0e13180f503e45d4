import { library } from "../../tooling/config/tsup.js";

export default library(["src/index.ts", "src/node.ts", "src/internal.ts"]);
