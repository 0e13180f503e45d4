/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { requireEntries, requireSide } from "./common/limits";
export { sumTensors, topIndices } from "./common/tensors";
export { createDesign } from "./curvature/design";
export { compileCurvaturePass } from "./curvature/measure";
export { fisherFactor, type ObservationModel, type Rows } from "./curvature/observation";
export type { Choices } from "./curvature/options";
export type { CurvatureSums } from "./curvature/structure";
export { collapsePositions, tangentKernel } from "./jacobian/factors";
export { WeightView } from "./jacobian/view";
export { InducingKernel, requireInducingPoints } from "./methods/sfr/dual";
export { Approximation } from "./posterior/approximation";
export { laplaceRepresentation } from "./posterior/representation";
