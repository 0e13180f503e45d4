/**
 * What it takes to write a method, or a part of one. Every fsvi method is written against this entry
 * and the main one, and it is kept working for good. The manual's "Extending" page walks through it.
 *
 * @packageDocumentation
 */

// Parts. Each of these makes a factory, whose parts any method takes and `load` rebuilds.
export { type ComponentDefinition, defineComponent } from "./components/define";
export { defineMeanFunction, type MeanFunctionDefinition } from "./data/mean-function";
export { defineKernel, type KernelDefinition } from "./kernels/define";
export type { Hyperparameter } from "./kernels/hyperparameters";
export type * from "./kernels/kernel";
export {
  type ClassificationDefinition,
  defineLikelihood,
  type RegressionDefinition,
} from "./likelihoods/define";
export { NOISE_FLOOR, normalLaw } from "./likelihoods/gaussian";
export { defineLayer, type LayerDefinition } from "./networks/custom-layer";

// Methods and their options.
export { describeComponent } from "./components/component";
export { componentOption, type ComponentSchema, rebuildComponent } from "./components/option";
export { defineMethod } from "./contract/method";
export { commonOptions, networkOptions, networkPresets } from "./options/common";
export { type OptionAlias, parseOptions } from "./options/parse";

// Networks, and training them.
export { factorizeLikelihood, getNoiseVariance } from "./likelihoods/log-likelihood";
export { dropoutHooks } from "./networks/dropout";
export type { LayerJacobian } from "./networks/jacobian/factors";
export { getLastLayer, type LastLayer } from "./networks/jacobian/last-layer";
export { type Linearization, linearize } from "./networks/jacobian/linearize";
export { isTrained } from "./networks/trained";
export { batchMean, shuffleBatches, splitRows } from "./training/batches";
export { fitMap } from "./training/fit-map";
export { type NetworkSetup, setUpNetwork } from "./training/network-setup";
export { expectedNll, logPredictiveDensity, scoreHeldOut } from "./training/scores";

// Long work that reports its progress.
export { type LinearSolution, solveIteratively } from "./optimization/linear-solver";
export { renamePhase } from "./training/monitor";
export * from "./training/work";

// Representations, and saving them. The main entry has `weightSamples` and `gaussianWeights`.
export { dropoutNetwork } from "./representations/dropout-network";
export { drawWeightNoise } from "./representations/gaussian-weights";
export { headSamples } from "./representations/head-samples";
export { readNetwork } from "./representations/stored-network";
export { nameTensors, readTree } from "./saving/trees";

// For what takes data or posteriors and is no method, such as a learner or a refinement.
export { Model } from "./contract/model";
export { checkData, prepareProblem } from "./contract/problem";
export { readInputs, readMatrix } from "./data/inputs";
export { encodeLabels } from "./data/labels";
export { drawOutliers } from "./data/outliers";
export { fitScaling, standardize, unstandardize } from "./data/scaling";
export type { NestedModelReader } from "./saving/stored-model";
export { defineTensorFile, type TensorReader } from "./saving/tensor-file";
export { startFit } from "./training/context";
