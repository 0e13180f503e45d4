/**
 * Files and downloads, which need Node.
 *
 * @packageDocumentation
 */
export { FileError, readTable } from "@fsvi/tables/node";
export { loadDataset } from "./node/datasets";
export * from "./node/images";
export * from "./node/sequences";
