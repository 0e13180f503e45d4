/**
 * Gaussian processes.
 *
 * @packageDocumentation
 */
export { exactGp } from "./exact-gp";
export type { ExactGpDetails } from "./exact-posterior";
