import { elementwiseRules } from "./elementwise";
import { imageRules } from "./images";
import { markerRules } from "./markers";
import { matrixRules } from "./matrices";
import { orthogonalRules } from "./orthogonal";
import type { RuleTable } from "./rule";
import { scanRules } from "./scan";
import { structureRules } from "./structure";

export const RULES: RuleTable = {
  ...elementwiseRules,
  ...structureRules,
  ...matrixRules,
  ...orthogonalRules,
  ...imageRules,
  ...markerRules,
  ...scanRules,
};
