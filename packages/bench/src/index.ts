/**
 * Data sets, splits, metrics and protocols, for any method. It also re-exports `@fsvi/tables` and `@fsvi/decisions`.
 *
 * @packageDocumentation
 */
export { type Dataset, datasets, type RemoteFile } from "./datasets/catalog";
export * from "./images/catalog";
export * from "./images/idx";
export * from "./images/shifts";
export { type ClassScores, classScores, expectedCalibrationError } from "./metrics/classification";
export { predictiveDistance } from "./metrics/fidelity";
export * from "./metrics/joint";
export * from "./metrics/posterior";
export { crps, type RegressionScores, regressionScores } from "./metrics/regression";
export { type CalibrationPoint, type Estimate, estimate, formatEstimate } from "./metrics/summary";
export {
  compare,
  type CompareOptions,
  type Comparison,
  type MethodResult,
} from "./protocols/compare";
export * from "./protocols/splits";
export * from "./protocols/trial";
export * from "./sequences/run";
export {
  type ImageParts,
  permutedSequence,
  type SequenceTask,
  splitSequence,
  type TaskSequence,
  toyGaussians,
} from "./sequences/sequence";
export { tableSequence } from "./sequences/table-sequence";

export {
  activeLearning,
  type ActiveLearningOptions,
  type ActiveRound,
  type Bandit,
  bayesianOptimization,
  type ControlOptions,
  type Environment,
  type Episode,
  type Goal,
  modelBasedControl,
  type Observation,
  type OptimizationOptions,
  type Pool,
  type Pull,
  type Search,
  suggest,
  type Suggestion,
  type SuggestOptions,
  type ThompsonOptions,
  thompsonSampling,
} from "@fsvi/decisions";
export {
  encodeData,
  encodeInputs,
  type Encoder,
  fitEncoder,
  formatCsv,
  inferLayout,
  type InputColumn,
  type InputEncoding,
  type LabelledData,
  type Layout,
  type LayoutOptions,
  parseEncoder,
  parseTable,
  type ReadOptions,
  type Table,
  tableOf,
} from "@fsvi/tables";
