/**
 * What only sibling packages need. It is outside the compatibility promise, and may change in any release.
 *
 * @packageDocumentation
 */
export { isMissing } from "./cells/text";
export { withNewClasses } from "./encoder";
export { attempt } from "./file-error";
export { fromLists } from "./formats/records";
export { cellError, quoted } from "./table";
export { withTarget } from "./target";
