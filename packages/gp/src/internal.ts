/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export type { Block } from "./common/blocks";
export { requireAtMost } from "./common/limits";
export { chooseLink as linkFor } from "./common/links";
export { gpOptions as processOptions } from "./common/options";
export {
  type GpProblem as Posed,
  prepareGpProblem as posed,
  requireFactors,
} from "./common/problem";
export { expansionFormat, kernelExpansion, readExpansion } from "./common/representation";
export { computeRidge as ridgeOf, StandardKernel } from "./common/standard-kernel";
export { findMode as condition } from "./iterative/conditioning";
export { drawProbes } from "./iterative/evidence-gradient";
export {
  iterativeFormat,
  iterativePosterior,
  iterativeSettingsSchema as settingsSchema,
} from "./iterative/posterior";
export { nystromFactor } from "./iterative/preconditioners";
export { Solver } from "./iterative/solver";
export {
  compileGramProducts as productsOf,
  createSystem as systemOf,
  type GramProducts as Products,
} from "./iterative/system";
export {
  computeLaplaceSites as sitesAt,
  conditionOnSites as solved,
  expectationPropagationStep,
  type LogLikelihoodTerms as Terms,
  logNormalizer,
  logRatios,
  newtonStep,
  type Sites,
} from "./latent/sites";
export { sparseOptions } from "./sparse/options";
export { fitSparse } from "./sparse/svgp";
