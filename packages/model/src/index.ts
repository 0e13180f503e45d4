/**
 * The contract that every fsvi method keeps, and the parts that they share.
 *
 * @packageDocumentation
 */
export type * from "./contract/learner";
export type { Method, MethodFactory } from "./contract/method";
export type * from "./contract/posterior";
export type {
  ClassificationData,
  Data,
  Inputs,
  Label,
  Labels,
  RegressionData,
  Rows,
  Support,
  Task,
} from "./data/data";
export type { MeanFunction } from "./data/mean-function";
export type { Outliers } from "./data/outliers";
export * from "./errors";
export type { Component, ComponentFactory, Description } from "./components/component";
export type { ProvidedPart } from "./components/provided";
export type { Json } from "./options/parse";
export type { ClassPredictive } from "./predictive/classification";
export type { Outputs, RegressionPredictive } from "./predictive/regression";
export { load, type LoadOptions } from "./saving/load";
export { readMetadata } from "./saving/metadata";
export { save, type SaveOptions } from "./saving/save";
export type { Progress } from "./training/monitor";

export * from "./predictive/conformal";
export * from "./novelty/detector";
export type { NoveltyReference } from "./novelty/reference";

export { dropout } from "./methods/dropout";
export { ensemble } from "./methods/ensemble";
export { map } from "./methods/map";

export { bernoulli, categorical } from "./likelihoods/classification";
export { gaussian, type GaussianOptions } from "./likelihoods/gaussian";
export {
  type ClassLikelihood,
  type Law,
  type Likelihood,
  type LikelihoodParams,
  type RegressionLikelihood,
} from "./likelihoods/likelihood";
export { logLikelihood } from "./likelihoods/log-likelihood";
export { expectedLogLikelihood } from "./likelihoods/expectations";
export * from "./likelihoods/outliers";
export { poisson } from "./likelihoods/poisson";
export { studentT } from "./likelihoods/student-t";
export * from "./likelihoods/thresholds";
export { volatility } from "./likelihoods/volatility";
export type { Activation } from "./networks/activations";
export * from "./networks/convolutional";
export type { CustomLayer, LayerContext, LayerOptions } from "./networks/custom-layer";
export { helmholtzNetwork } from "./networks/helmholtz";
export type { LayerSpec } from "./networks/layer-specs";
export { layeredNetwork } from "./networks/layered";
export { mlp, type MlpOptions } from "./networks/mlp";
export type {
  Architecture,
  Hooks,
  Layer,
  LayerWeights,
  Network,
  Statistics,
  Tap,
  Weights,
} from "./networks/network";
export type { PriorCoordinates, WeightLaw, WeightPrior } from "./networks/weight-prior";
export { fromTfjs } from "./networks/tfjs/from-tfjs";
export type { TfjsArtifacts, TfjsModel } from "./networks/tfjs/unpack";
export {
  type FinalActivation,
  type TrainedNetwork,
  trainedNetwork,
  type TrainedParts,
} from "./networks/trained";
export * from "./optimization/lbfgs";
export {
  adagrad,
  adam,
  type Optimizer,
  type OptimizerState,
  type RateOptions,
  sgd,
} from "./optimization/optimizers";
export { constantRate, cosineDecay, type Schedule, stepDecay } from "./optimization/schedules";

// The types of a method of your own. `/authoring` has the tools to write one.
export type { Fitted } from "./contract/model-parts";
export { defineMethod, type MethodDefinition, type Presets } from "./contract/method";
export type { Problem } from "./likelihoods/likelihood";
export type { Scaling, Units } from "./data/scaling";
export type { DrawSettings } from "./representations/draws";
export { gaussianWeights, type MeanField } from "./representations/gaussian-weights";
export type * from "./representations/representation";
export { weightSamples } from "./representations/weight-samples";
export type { Batch, RowSplit } from "./training/batches";
export type { FitContext, FitOptions } from "./training/context";
export type { Monitor } from "./training/monitor";
export { type Objective, train, type Trained, type TrainingSettings } from "./training/train";
export { inferSupport } from "./support/warp";
