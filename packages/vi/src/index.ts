/**
 * Variational inference for networks, with a prior on the function or on the weights.
 *
 * @packageDocumentation
 */
export { weightKl } from "./divergences/gaussian";
export {
  type FsviVariant,
  functionSpaceKl,
  type FunctionSpaceKlOptions,
} from "./divergences/network-prior";
export { regularizedKl } from "./divergences/regularized";
export { fsvi } from "./fsvi";
export { gfsvi, linearizedNll } from "./gfsvi";
export { mfvi } from "./mfvi";
