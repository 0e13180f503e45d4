/**
 * What only the fsvi command needs. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { mppi, runEpisode } from "@fsvi/decisions/internal";
export {
  addNewClasses as withNewClasses,
  dropMissingTargets as withTarget,
} from "@fsvi/tables/internal";
export { findDataFile } from "./node/data-files";
export { checkWritable, readBytes, writeAtomically } from "./node/files";
export { summarizeComparison as summarize } from "./protocols/compare";
export { evaluateTrial as measure, type TrialEvaluation as Measured } from "./protocols/evaluate";
export { dropAbsentClasses as withOwnClasses } from "./sequences/table-sequence";
