/**
 * Kernels, priors on functions, where to apply them, and
 * priors on weights that are matched to them.
 *
 * @packageDocumentation
 */
export type { ContextSampler, DrawContext } from "./context/context";
export * from "./context/images";
export { mixedContext } from "./context/mixed";
export { multiscaleContext } from "./context/multiscale";
export * from "./context/samplers";
export { logEvidence } from "./kernels/evidence";
export { dirichletPrior, type DirichletPrior } from "./functions/dirichlet";
export { gpPrior, type GpPriorOptions } from "./functions/gp-prior";
export * from "./functions/helmholtz";
export * from "./functions/hierarchical-gp";
export * from "./functions/implicit";
export * from "./functions/networks";
export type {
  FittedGaussianPrior,
  FittedPrior,
  FunctionPrior,
  GaussianPrior,
  PriorContext,
} from "./functions/prior";
export type { DataScales, Kernel, KernelOptions, KernelParams } from "@fsvi/model/authoring";
export {
  constant,
  cubicSpline,
  type InfiniteWidthOptions,
  linear,
  type LinearOptions,
  matern12,
  matern32,
  matern52,
  nngpKernel,
  ntkKernel,
  periodic,
  type PeriodicOptions,
  product,
  rationalQuadratic,
  rbf,
  type ScaledKernelOptions,
  sum,
  white,
} from "@fsvi/model/internal";
export type { MatchedPrior } from "./matching/fit";
export * from "./matching/match";
export * from "./weights/file";
export { gaussianWeightPrior } from "./weights/gaussian";
export { hierarchicalWeightPrior } from "./weights/hierarchical";
export type { PerTensor, WeightScaling } from "./weights/layout";
