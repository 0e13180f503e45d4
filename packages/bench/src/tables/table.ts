import { DataError } from "@fsvi/model";

/** A table as text, exactly as a file holds it apart from surrounding spaces. */
export interface Table {
  /** What errors call it, such as a file name. */
  readonly source: string;
  /** The distinct names in its header. */
  readonly columns: readonly string[];
  /** One cell per column in each row. */
  readonly rows: readonly (readonly string[])[];
  /** The line of the file on which each row ends, from 1. */
  readonly lines: readonly number[];
}

/** The rows at the given positions. */
export function selectRows(table: Table, positions: readonly number[]): Table {
  return {
    ...table,
    rows: positions.map((i) => table.rows[i]),
    lines: positions.map((i) => table.lines[i]),
  };
}

export const quoted = (text: string): string =>
  JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);

export function cellsOf(table: Table, column: string): string[] {
  const index = table.columns.indexOf(column);
  if (index >= 0) return table.rows.map((row) => row[index]);
  const some = table.columns.slice(0, 30).map(quoted).join(", ");
  throw new DataError(
    `${table.source} has no column ${quoted(column)}. Its columns are: ${some}${table.columns.length > 30 ? ", …" : ""}.`,
  );
}

export function cellError(table: Table, row: number, column: string, problem: string): DataError {
  const cell = quoted(cellsOf(table, column)[row]);
  return new DataError(
    `${table.source}, line ${table.lines[row]}, column ${quoted(column)}: ${cell} ${problem}`,
  );
}
