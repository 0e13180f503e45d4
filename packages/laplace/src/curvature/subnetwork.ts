import type { Architecture, Likelihood } from "@fsvi/model";
import { type Work } from "@fsvi/model/internal";
import { abs, type Key, neg } from "@fsvi/tensor-core";
import { highest } from "../highest";
import { type Choices, type Design, designOf } from "./choices";
import type { Rows } from "./directions";
import { measurer, type Point } from "./measure";

/**
 * The design for some choices. A subnetwork takes the weights of largest marginal variance under a
 * diagonal approximation (Daxberger et al., 2021), which costs a pass of its own, or the largest weights.
 */
export function* chooseWeights(
  architecture: Architecture,
  choices: Choices,
  likelihood: Likelihood,
  point: Point,
  data: Rows,
  key: Key,
): Work<Design> {
  const { subset } = choices;
  if (subset.type !== "subnetwork") return designOf(architecture, choices);
  const whole = designOf(architecture, {
    ...choices,
    subset: { type: "all" },
    structure: { type: "diagonal" },
  });
  const scores =
    subset.select === "magnitude"
      ? abs(whole.view.read(point.weights))
      : neg((yield* measurer(whole, likelihood)(point, data, key)).sums.diagonal);
  const places = highest(scores, subset.size).sort((a, b) => a - b);
  return designOf(architecture, { ...choices, subset: { ...subset, size: places.length } }, places);
}
