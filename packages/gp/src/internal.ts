/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export type { Block } from "./common/blocks";
export { requireAtMost } from "./common/limits";
export { chooseLink } from "./common/links";
export { gpOptions } from "./common/options";
export { bindFactors, type GpProblem, prepareGpProblem, requireFactors } from "./common/problem";
export { expansionFormat, kernelExpansion, readExpansion } from "./common/representation";
export { computeRidge, StandardKernel } from "@fsvi/priors/internal";
export { findMode } from "./iterative/conditioning";
export { drawProbes } from "./iterative/evidence-gradient";
export {
  iterativeFormat,
  iterativePosterior,
  iterativeSettingsSchema,
} from "./iterative/posterior";
export { nystromFactor } from "./iterative/preconditioners";
export { Solver } from "./iterative/solver";
export { compileGramProducts, createSystem, type GramProducts } from "./iterative/system";
export {
  computeLaplaceSites,
  conditionOnSites,
  expectationPropagationStep,
  type LogLikelihoodTerms,
  logNormalizer,
  logRatios,
  newtonStep,
  type Sites,
} from "./latent/sites";
export { sparseOptions } from "./sparse/options";
export { fitSparse } from "./sparse/svgp";
