/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { type Choices, designOf } from "./curvature/choices";
export { fisherFactor, type Observer, type Rows } from "./curvature/directions";
export { measurer } from "./curvature/measure";
export type { Sums } from "./curvature/structure";
export { highest } from "./highest";
export { collapse, total } from "./jacobian/factors";
export { WeightView } from "./jacobian/view";
export { requireEntries, requireSide } from "./limits";
export { Approximation } from "./posterior/approximation";
export { laplaceRepresentation } from "./posterior/representation";
export { between, InducingKernel, requirePoints } from "./sfr/dual";
