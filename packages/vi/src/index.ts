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
export { dirichletKl, dirichletMutualInformation, fitDirichlet } from "./dirichlet/dirichlet";
export { dirichletFvi } from "./dirichlet/dirichlet-fvi";
export { fsEb, studentTEb } from "./empirical-bayes/methods";
export { functionPenalty, weightPenalty } from "./empirical-bayes/penalties";
export { fbnn } from "./fbnn/fbnn";
export { type SteinOptions, steinScore } from "./fbnn/stein";
export { fSvgd } from "./particles/f-svgd";
export { type ParticleFlow, particleDirections } from "./particles/flows";
export { svgd } from "./particles/svgd";
export { vogn } from "./vogn";
export { fsvi } from "./fsvi";
export { gfsvi, linearizedNll } from "./gfsvi";
export { mfvi } from "./mfvi";
