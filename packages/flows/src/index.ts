/**
 * Normalising flows with exact log-determinants and inverses: fitted to a density or to samples, or
 * used to refine a Gaussian posterior.
 *
 * @packageDocumentation
 */
export { composeFlows } from "./compose";
export type { FlowDistribution } from "./distribution";
export * from "./fit-density";
export * from "./fit-samples";
export type { Bijection, Flow, Mapped } from "./flow";
export * from "./layers/affine";
export type { CouplingOptions } from "./layers/coupling";
export * from "./layers/planar";
export * from "./layers/radial";
export * from "./layers/spline";
export * from "./refine";
