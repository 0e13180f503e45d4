/**
 * Files and downloads, which need Node.
 *
 * @packageDocumentation
 */
export { loadDataset } from "./node/datasets";
export { FileError } from "./node/files";
export * from "./node/tables";
export * from "./node/images";
export * from "./node/sequences";
