/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { clamp, drawCyclicIndices, stackDraws, subtractWeights } from "./common/tensors";
export { gaussianKl } from "./divergences/gaussian";
export {
  drawWeights,
  drawWithLocalReparameterization,
  getVariances,
} from "./mean-field/distribution";
export {
  estimateGradientAndCurvature,
  vognOptimizer,
  type VognParams,
  vognStep,
} from "./weight-space/natural-gradient";
