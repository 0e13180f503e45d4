/**
 * What only the fsvi command needs. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { mppi, runEpisode } from "@fsvi/decisions/internal";
export {
  addNewClasses,
  cellError,
  dropMissingTargets,
  isMissing,
  quote,
  readRegressionTargets,
  toCategory,
} from "@fsvi/tables/internal";
export { findDataFile } from "./node/data-files";
export { checkWritable, readBytes, writeAtomically } from "./node/files";
export { summarizeComparison } from "./protocols/compare";
export { evaluateTrial, type TrialEvaluation } from "./protocols/evaluate";
export { dropAbsentClasses } from "./sequences/table-sequence";
