/**
 * What it takes to write a method, or a part of one. Every fsvi method is written against this entry
 * and the main one, and it is kept working for good. The manual's "Extending" page walks through it.
 *
 * @packageDocumentation
 */

// Parts. Each of these makes a factory, whose parts any method takes and `load` rebuilds.
export {
  type BaseDefinition,
  type ComponentDefinition,
  defineComponent,
  type NoOptions,
  type SchemaOptions,
} from "./components/define";
export {
  defineMeanFunction,
  evaluateMean,
  type MeanFunctionDefinition,
} from "./data/mean-function";
export { defineKernel, type KernelDefinition } from "./kernels/define";
export type { Hyperparameter, HyperparameterValue } from "./kernels/hyperparameters";
export type * from "./kernels/kernel";
export * from "./likelihoods/define";
export { NOISE_FLOOR, normalLaw } from "./likelihoods/gaussian";
export { defineLayer, type LayerDefinition } from "./networks/custom-layer";

// Methods and their options.
export { describeComponent } from "./components/component";
export { componentOption, type ComponentSchema } from "./components/option";
export { defineMethod } from "./contract/method";
export * from "./options/common";
export { type OptionAlias, parseOptions } from "./options/parse";

// Training networks.
export { type DropoutSettings, dropoutHooks } from "./networks/dropout";
export type { LayerJacobian } from "./networks/jacobian/factors";
export * from "./networks/jacobian/last-layer";
export * from "./networks/jacobian/linearize";
export { isTrained } from "./networks/trained";
export { requireGaussianVariances } from "./networks/weight-prior";
export { batchMean, shuffleBatches, splitRows } from "./training/batches";
export * from "./training/fit-map";
export * from "./training/network-setup";
export * from "./training/scores";
export { train } from "./training/train";
export { factorizeLikelihood, getNoiseVariance, learnsNoise } from "./likelihoods/log-likelihood";

// Long work that reports its progress.
export {
  type LinearSolution,
  solveIteratively,
  type SolverOptions,
} from "./optimization/linear-solver";
export { renamePhase } from "./training/monitor";
export * from "./training/work";

// Representations, and saving them.
export { dropoutNetwork } from "./representations/dropout-network";
export {
  drawWeightNoise,
  gaussianWeights,
  gaussianWeightsFormat,
} from "./representations/gaussian-weights";
export { headSamples } from "./representations/head-samples";
export { readNetwork, type StoredNetwork } from "./representations/stored-network";
export { weightSamples } from "./representations/weight-samples";
export { nameTensors, readTree } from "./saving/trees";

// For what takes data or posteriors and is no method, such as a learner or a refinement.
export { Model } from "./contract/model";
export type { ModelParts } from "./contract/model-parts";
export { checkData, prepareProblem, type ProblemOptions } from "./contract/problem";
export { readInputs, readMatrix } from "./data/inputs";
export { encodeLabels } from "./data/labels";
export { drawOutliers } from "./data/outliers";
export { fitScaling, standardize, unstandardize } from "./data/scaling";
export type { NestedModelReader, StoredModel } from "./saving/stored-model";
export {
  defineTensorFile,
  type FileKind,
  type TensorFile,
  type TensorReader,
} from "./saving/tensor-file";
export { startFit } from "./training/context";
