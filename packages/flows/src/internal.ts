/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { refineGaussian, refinementSchema } from "./refinement";
export { flowSchema } from "./compose";
export type { Flow } from "./flow";
