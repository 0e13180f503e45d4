/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export type { Block } from "./common/blocks";
export { linkFor } from "./common/links";
export * from "./common/posed";
export { expansionFormat, kernelExpansion, readExpansion } from "./common/representation";
export { ridgeOf, StandardKernel } from "./common/standard-kernel";
export { columnOf, condition, drawProbes, Solver } from "./iterative/conditioning";
export { iterativeFormat, iterativePosterior, settingsSchema } from "./iterative/posterior";
export { nystromFactor } from "./iterative/preconditioners";
export { type Products, productsOf, systemOf } from "./iterative/system";
export {
  expectationPropagationStep,
  laplaceEvidence,
  logNormalizer,
  logRatios,
  newtonStep,
  propagatedEvidence,
  type Sites,
  sitesAt,
  solved,
  type Terms,
} from "./latent/sites";
export { fitSparse, sparseOptions } from "./sparse/svgp";
