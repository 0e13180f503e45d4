import { DataError } from "@fsvi/model";
import type { Sheet } from "./sheet";

/** Rows of text under named columns, as a file holds them apart from surrounding spaces. */
export interface Table {
  /** What errors call it, such as a file name. */
  readonly source: string;
  /** The distinct names in its header. */
  readonly columns: readonly string[];
  /** How many rows it has. */
  readonly rowCount: number;
  /** What was skipped or guessed in reading it, for the user to see. */
  readonly notes: readonly string[];
  /** The text of one column. A name in another letter case will do, if only one column has it. */
  cells(column: string): string[];
  /** Where a row is in the file, such as "line 7". */
  placeOf(row: number): string;
  /** The rows at these positions. Nothing is copied. */
  select(positions: readonly number[]): Table;
}

export const quoted = (text: string): string =>
  JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);

/** Some rows of a sheet, or all. */
export class View implements Table {
  readonly source: string;
  readonly columns: readonly string[];
  readonly rowCount: number;
  readonly notes: readonly string[];

  constructor(
    readonly sheet: Sheet,
    readonly positions?: readonly number[],
  ) {
    ({ source: this.source, columns: this.columns, notes: this.notes } = sheet);
    this.rowCount = (positions ?? sheet.lines).length;
  }

  cells(column: string): string[] {
    const all = this.sheet.cells(indexOf(this, column));
    return this.positions?.map((row) => all[row]) ?? all;
  }

  placeOf(row: number): string {
    return `${this.sheet.origin.unit} ${this.sheet.lines[this.positions?.[row] ?? row]}`;
  }

  select(positions: readonly number[]): Table {
    const stray = positions.find(
      (row) => !(Number.isInteger(row) && row >= 0 && row < this.rowCount),
    );
    if (stray !== undefined)
      throw new DataError(
        `${this.source} has ${this.rowCount} rows, and none at position ${stray}.`,
      );
    return new View(
      this.sheet,
      positions.map((row) => this.positions?.[row] ?? row),
    );
  }
}

export function indexOf({ source, columns }: Table, column: string): number {
  if (columns.includes(column)) return columns.indexOf(column);
  const loosely = (name: string) => name.normalize("NFKC").toLowerCase();
  const alike = columns.filter((name) => loosely(name) === loosely(column));
  if (alike.length === 1) return columns.indexOf(alike[0]);
  const some = columns.slice(0, 30).map(quoted).join(", ");
  throw new DataError(
    `${source} has no column ${quoted(column)}. Its columns are: ${some}${columns.length > 30 ? ", …" : ""}.`,
  );
}

export function cellError(table: Table, row: number, column: string, problem: string): DataError {
  const cell = quoted(table.cells(column)[row]);
  return new DataError(
    `${table.source}, ${table.placeOf(row)}, column ${quoted(column)}: ${cell} ${problem}`,
  );
}
