/**
 * What only the table and benchmark packages and the fsvi command need. It is outside the
 * compatibility promise, and no method may import it.
 *
 * @packageDocumentation
 */
export { listMembers } from "./data/groups";
export { findClasses, findClassIndices, readLabels } from "./data/labels";
export { readSafetensors, writeSafetensors } from "./saving/safetensors";
export { isLearnerFile } from "./saving/metadata";
