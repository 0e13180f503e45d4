/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { contextSchema } from "./context/mixed";
export * from "./fit-kernel";
export { gpPriorSchema } from "./gp-prior";
export { kernelSchema } from "./kernels/algebra";
