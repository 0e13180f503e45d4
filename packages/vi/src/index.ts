/**
 * Variational inference for networks, with a prior on the function or on the weights.
 *
 * @packageDocumentation
 */
export { dirichletKl, dirichletMutualInformation, fitDirichlet } from "./dirichlet/dirichlet";
export { dirichletFvi } from "./dirichlet/dirichlet-fvi";
export {
  type FsviVariant,
  functionSpaceKl,
  type FunctionSpaceKlOptions,
} from "./divergences/function-space";
export { weightKl } from "./divergences/gaussian";
export { regularizedKl } from "./divergences/regularized";
export { type SteinOptions, steinScore } from "./divergences/stein";
export { fsEb, studentTEb } from "./empirical-bayes/methods";
export { functionPenalty, weightPenalty } from "./empirical-bayes/penalties";
export { fbnn } from "./function-space/fbnn";
export { fsvi } from "./function-space/fsvi";
export { gfsvi, linearizedNll } from "./function-space/gfsvi";
export { fSvgd } from "./particles/f-svgd";
export { type ParticleFlow, particleDirections } from "./particles/flows";
export { svgd } from "./particles/svgd";
export { mfvi } from "./weight-space/mfvi";
export { vogn } from "./weight-space/vogn";
