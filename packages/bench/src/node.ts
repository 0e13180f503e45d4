/**
 * Files and downloads, which need Node.
 *
 * @packageDocumentation
 */
export { loadDataset } from "./node/datasets";
export * from "./node/files";
export * from "./node/images";
export * from "./node/sequences";
