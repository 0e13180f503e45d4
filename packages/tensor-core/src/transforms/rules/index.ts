import type { Node } from "../../graph/graph";
import type { Primitive } from "../../graph/primitives";
import { elementwiseRules } from "./elementwise";
import { imageRules } from "./images";
import { markerRules } from "./markers";
import { matrixRules } from "./matrices";
import { orthogonalRules } from "./orthogonal";
import type { Rule, Rules } from "./rules";
import { scanRules } from "./scan";
import { structureRules } from "./structure";

// Joined on first use, because some rules import the transforms that import this file.
let rules: Rules<Primitive> | undefined;

export function ruleOf<P extends Primitive>(node: Node<P>): Rule<P> {
  rules ??= {
    ...elementwiseRules,
    ...structureRules,
    ...matrixRules,
    ...orthogonalRules,
    ...imageRules,
    ...markerRules,
    ...scanRules,
  };
  return rules[node.primitive];
}
