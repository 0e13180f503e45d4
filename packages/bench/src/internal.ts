/**
 * What only the fsvi command needs. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { runEpisode } from "./decisions/control";
export { mppi } from "./decisions/mppi";
export { checkWritable, readBytes, writeAtomically } from "./node/files";
export { findDataFile } from "./node/obtain";
export { summarize } from "./protocols/compare";
export { type Measured, measure } from "./protocols/measure";
export { withOwnClasses } from "./sequences/sequence";
export { withNewClasses } from "./tables/encoder";
export { withTarget } from "./tables/target";
