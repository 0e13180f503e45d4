/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { requireEntries, requireSide } from "./common/limits";
export { sumTensors as total, topIndices as highest } from "./common/tensors";
export { createDesign as designOf } from "./curvature/design";
export { compileCurvaturePass as measurer } from "./curvature/measure";
export {
  fisherFactor,
  type ObservationModel as Observer,
  type Rows,
} from "./curvature/observation";
export type { Choices } from "./curvature/options";
export type { CurvatureSums as Sums } from "./curvature/structure";
export { collapsePositions as collapse, tangentKernel as between } from "./jacobian/factors";
export { WeightView } from "./jacobian/view";
export { InducingKernel, requireInducingPoints as requirePoints } from "./methods/sfr/dual";
export { Approximation } from "./posterior/approximation";
export { laplaceRepresentation } from "./posterior/representation";
