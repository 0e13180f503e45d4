/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { contextSchema } from "./context/mixed";
export { fitKernel, type KernelFit, penalizeDrift, scaleKernel } from "./kernels/fit";
export {
  computeHyperpriorPenalty,
  DEFAULT_HYPERPRIOR,
  type Hyperprior,
} from "./kernels/hyperprior";
export { dirichletPriorSchema } from "./functions/dirichlet";
export { reshapeToBlocks } from "./functions/prior";
export * from "./functions/schema";
export {
  computeRidge,
  type Covariance,
  DEFAULT_FEATURES,
  kernelSchema,
  type Paths,
  type PathSettings,
  type RandomFeatures,
  samplePosteriorPaths,
  samplePriorPaths,
  StandardKernel,
} from "@fsvi/model/internal";
export { addPriorReturn } from "./functions/prior-return";
export { type Critic, createCritic } from "./matching/critic";
export { matchingSchema, matchPrior } from "./matching/fit";
export { weightPriorSchema } from "./weights/schema";
export { requireGaussianVariances } from "./weights/variances";
