import type { Task } from "@fsvi/model";
import type { Table } from "@fsvi/tables";
import { parseRowArrays } from "@fsvi/tables/internal";
import catalog from "./catalog.json";

/** A file on the web. */
export interface RemoteFile {
  /** Its address. */
  readonly url: string;
  /** Its SHA-256 hash, in hexadecimal. */
  readonly sha256: string;
}

/** A public data set: where it is, and how its files make a table. */
export interface Dataset {
  /** Its name, as on the command line. */
  readonly name: string;
  /** The task that its target sets. */
  readonly task: Task;
  /** How many rows it has. */
  readonly rows: number;
  /** One line on what it is. */
  readonly summary: string;
  /** Who collected it. */
  readonly credit: string;
  /** Files without a header, split by commas or spaces. Several are joined side by side. */
  readonly files: readonly RemoteFile[];
  /** The names of the table's columns. Defaults to x1, x2, … and y. */
  readonly columns?: readonly string[];
  /** Positions of fields to leave out. */
  readonly skip?: readonly number[];
  /** The position of the target, if it is not the last field kept. */
  readonly target?: number;
}

/** The data sets that can be loaded by name. */
export const datasets: readonly Dataset[] = catalog as Dataset[];

function splitFields(text: string): string[][] {
  const lines = text.trim().split("\n");
  return lines.map((line) => line.trim().split(/[\s,]+/));
}

/** Joins the text of a data set's files into one table, with the target last. */
export function assembleTable(
  { name, columns, skip = [], target }: Dataset,
  texts: readonly string[],
): Table {
  const files = texts.map(splitFields);
  const rows = files[0].map((_, row) => {
    const fields = files.flatMap((file) => file[row]);
    const kept = fields.filter((_, i) => i !== target && !skip.includes(i));
    return target === undefined ? kept : [...kept, fields[target]];
  });
  const defaultInputNames = rows[0].slice(1).map((_, i) => `x${i + 1}`);
  const header = columns ?? [...defaultInputNames, "y"];
  return parseRowArrays([header, ...rows], { source: name, headerLine: 1 }, []);
}
