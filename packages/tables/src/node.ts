/**
 * Reads tables from files and streams, which needs Node.
 *
 * @packageDocumentation
 */
export { FileError } from "./file-error";
export { readTable } from "./node/read-table";
