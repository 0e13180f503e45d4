/**
 * What you believe about the function: kernels, Gaussian-process priors, and where to apply them.
 *
 * @packageDocumentation
 */
export {
  boxContext,
  type BoxOptions,
  type ContextSampler,
  dataContext,
  type DrawContext,
  mixedContext,
  pointsContext,
} from "./context";
export { logEvidence } from "./evidence";
export { type FittedGpPrior, type GpPrior, gpPrior, type GpPriorOptions } from "./gp-prior";
export { product, sum } from "./kernels/algebra";
export type * from "./kernels/kernel";
export * from "./kernels/periodic";
export * from "./kernels/simple";
export { matern12, matern32, matern52, rationalQuadratic, rbf } from "./kernels/stationary";
