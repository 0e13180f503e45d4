/**
 * What only sibling packages need. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { runEpisode } from "./control";
export { mppi } from "./mppi";
