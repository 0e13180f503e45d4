/**
 * What you believe about the function: kernels, Gaussian-process priors, and where to apply them.
 *
 * @packageDocumentation
 */
export type { ContextSampler, DrawContext } from "./context/context";
export * from "./context/images";
export { mixedContext } from "./context/mixed";
export * from "./context/samplers";
export { logEvidence } from "./evidence";
export { dirichletPrior, type DirichletPrior } from "./dirichlet";
export { gpPrior, type GpPriorOptions } from "./functions/gp-prior";
export * from "./functions/helmholtz";
export * from "./functions/implicit";
export * from "./functions/networks";
export type {
  FittedGaussianPrior,
  FittedPrior,
  FunctionPrior,
  GaussianPrior,
  PriorContext,
} from "./functions/prior";
export { product, sum } from "./kernels/algebra";
export * from "./kernels/cubic-spline";
export type * from "./kernels/kernel";
export * from "./kernels/periodic";
export * from "./kernels/simple";
export { matern12, matern32, matern52, rationalQuadratic, rbf } from "./kernels/stationary";
