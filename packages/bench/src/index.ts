/**
 * Tables, data sets, splits, metrics, protocols, and loops that act on a posterior. It serves any method and knows none.
 *
 * @packageDocumentation
 */
export { type Dataset, datasets, type RemoteFile } from "./datasets/catalog";
export * from "./decisions/active-learning";
export * from "./decisions/bandit";
export {
  type ControlOptions,
  type Environment,
  type Episode,
  modelBasedControl,
} from "./decisions/control";
export * from "./decisions/optimization";
export { type Goal, suggest, type Suggestion, type SuggestOptions } from "./decisions/suggest";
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
  tableSequence,
  type TaskSequence,
  toyGaussians,
} from "./sequences/sequence";
export * from "./tables/csv";
export * from "./tables/encode";
export { type Encoder, fitEncoder, type InputEncoding, parseEncoder } from "./tables/encoder";
export { tableOf } from "./tables/formats/records";
export * from "./tables/layout";
export type { ReadOptions } from "./tables/options";
export { parseTable } from "./tables/parse";
export type { Table } from "./tables/table";
