import { library } from "../../tooling/config/tsup.js";

export default library([
  "src/index.ts",
  "src/authoring.ts",
  "src/conformance.ts",
  "src/internal.ts",
]);
