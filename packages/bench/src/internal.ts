/**
 * What only the fsvi command needs. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { mppi, runEpisode } from "@fsvi/decisions/internal";
export { withNewClasses, withTarget } from "@fsvi/tables/internal";
export { checkWritable, readBytes, writeAtomically } from "./node/files";
export { findDataFile } from "./node/obtain";
export { summarize } from "./protocols/compare";
export { type Measured, measure } from "./protocols/measure";
export { withOwnClasses } from "./sequences/sequence";
