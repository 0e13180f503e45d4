import type { Task } from "@fsvi/model";
import type { Table } from "@fsvi/tables";
import { fromLists } from "@fsvi/tables/internal";
import catalog from "./catalog.json";

/** A file on the web. */
export interface RemoteFile {
  /** Where it is. */
  readonly url: string;
  /** Its hash, in hexadecimal. */
  readonly sha256: string;
}

/** A public data set: where it is, and how its files make a table. */
export interface Dataset {
  /** As on the command line. */
  readonly name: string;
  /** What its target is. */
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

/** The table in a data set's files, with the target last. */
export function assemble(
  { name, columns, skip = [], target }: Dataset,
  texts: readonly string[],
): Table {
  const parts = texts.map((text) =>
    text
      .trim()
      .split("\n")
      .map((line) => line.trim().split(/[\s,]+/)),
  );
  const rows = parts[0].map((_, row) => {
    const fields = parts.flatMap((part) => part[row]);
    const kept = fields.filter((_, i) => i !== target && !skip.includes(i));
    return target === undefined ? kept : [...kept, fields[target]];
  });
  const numbered = [...rows[0].slice(1).map((_, i) => `x${i + 1}`), "y"];
  return fromLists([columns ?? numbered, ...rows], { source: name, headerLine: 1 }, []);
}
