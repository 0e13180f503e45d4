/**
 * What only sibling packages need. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { isMissing } from "./cells/text";
export { readRegressionTargets } from "./encode";
export { addNewClasses, toCategory } from "./encoder";
export { explainFileErrors } from "./file-error";
export { parseRowArrays } from "./formats/records";
export { cellError, quote } from "./table";
export { dropMissingTargets } from "./target";
