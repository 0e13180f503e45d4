/**
 * What only the other fsvi packages need. It is outside the compatibility promise, and may change
 * in any release.
 *
 * @packageDocumentation
 */
export { gaussianKl } from "./divergences/gaussian";
export { drawRowByRow } from "./mfvi";
export { draws } from "./variational";
export { gradientsAt } from "./vogn";
