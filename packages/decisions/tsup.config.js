import { library } from "../../tooling/config/tsup.js";

export default library(["src/index.ts", "src/internal.ts"]);
