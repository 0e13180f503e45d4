/**
 * Reads tables, infers what their columns hold, and encodes them as data for any method.
 *
 * @packageDocumentation
 */
export { formatCsv } from "./csv";
export { encodeData, encodeInputs, type LabelledData } from "./encode";
export { type Encoder, fitEncoder, type InputEncoding, parseEncoder } from "./encoder";
export { tableOf } from "./formats/records";
export { inferLayout, type InputColumn, type Layout, type LayoutOptions } from "./layout";
export type { ReadOptions } from "./options";
export { parseTable } from "./parse";
export type { Table } from "./table";
