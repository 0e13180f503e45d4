/**
 * Gaussian processes, exact, iterative, sparse, infinitely wide and deep; and implicit processes.
 *
 * @packageDocumentation
 */
export { exactGp } from "./exact/exact-gp";
export type { ExactGpDetails } from "./exact/details";
export { gpCg } from "./iterative/gp-cg";
export { svgp } from "./sparse/svgp";
export { swsgp } from "./sparse/swsgp";
export { nngp } from "./infinite/nngp";
export { rfDgp } from "./deep/rf-dgp";
export { dvip, flowVip, vip } from "./deep/vip";

export { sparseMarginals, type Whitened, whitenedKl } from "./common/expansion";
export type { PathwiseOptions, SampledFunctions } from "./common/pathwise";
export type { KernelDetails } from "./common/kernel-details";
export type { Covariance } from "@fsvi/priors/internal";
