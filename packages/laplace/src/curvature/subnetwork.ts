import type { Architecture, Likelihood } from "@fsvi/model";
import type { Work } from "@fsvi/model/authoring";
import { abs, type Key, neg, type Tensor } from "@fsvi/tensor-core";
import { topIndices } from "../common/tensors";
import { createDesign, type Design } from "./design";
import { compileCurvaturePass, type ExpansionPoint } from "./measure";
import type { Rows } from "./observation";
import type { Choices } from "./options";

/**
 * Creates the design for some choices, selecting the weights if they ask for a subnetwork. That takes
 * the largest weights, or those of largest marginal variance under a diagonal approximation (Daxberger
 * et al., 2021), which costs a pass over the data.
 */
export function* selectDesign(
  architecture: Architecture,
  choices: Choices,
  likelihood: Likelihood,
  point: ExpansionPoint,
  data: Rows,
  key: Key,
): Work<Design> {
  const { subset } = choices;
  if (subset.type !== "subnetwork") return createDesign(architecture, choices);
  const allWeights = createDesign(architecture, {
    ...choices,
    subset: { type: "all" },
    structure: { type: "diagonal" },
  });

  let scores: Tensor;
  if (subset.select === "magnitude") {
    scores = abs(allWeights.view.read(point.weights));
  } else {
    const { sums } = yield* compileCurvaturePass(allWeights, likelihood)(point, data, key);
    // The least curvature is the most variance.
    scores = neg(sums.diagonal);
  }
  const indices = topIndices(scores, subset.size).sort((a, b) => a - b);
  const selected = { ...subset, size: indices.length };
  return createDesign(architecture, { ...choices, subset: selected }, indices);
}
