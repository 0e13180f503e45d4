/**
 * What only the prior, table and benchmark packages and the fsvi command need. It is outside the
 * compatibility promise, and no method may import it.
 *
 * @packageDocumentation
 */
export { listMembers } from "./data/groups";
export { findClasses, findClassIndices, readLabels } from "./data/labels";
export { readSafetensors, writeSafetensors } from "./saving/safetensors";
export { isLearnerFile } from "./saving/metadata";

// `load` rebuilds the kernels of a network's prior, so they are defined here. Users get them from @fsvi/priors,
// whose promise covers them.
export { kernelSchema, product, sum } from "./kernels/built-in/algebra";
export * from "./kernels/built-in/cubic-spline";
export * from "./kernels/built-in/gamma";
export * from "./kernels/built-in/infinite-width";
export type { ScaledKernelOptions } from "./kernels/built-in/options";
export * from "./kernels/built-in/periodic";
export { constant, linear, type LinearOptions, white } from "./kernels/built-in/simple";
export {
  matern12,
  matern32,
  matern52,
  rationalQuadratic,
  rbf,
} from "./kernels/built-in/stationary";
export * from "./kernels/paths";
export * from "./kernels/standard-kernel";
export { conditionOnReference, measureInformation } from "./kernels/conditional";
export { priorReturn } from "./representations/prior-return";
