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
  /** The text of one column. The name's letter case may differ, if only one column then matches. */
  cells(column: string): string[];
  /** Where a row is in the file, such as "line 7". */
  placeOf(row: number): string;
  /** The rows at these positions. No cell is copied. */
  select(positions: readonly number[]): Table;
}

/** The rows of a sheet at `positions`, or all of its rows. */
export class SheetView implements Table {
  readonly source: string;
  readonly columns: readonly string[];
  readonly rowCount: number;
  readonly notes: readonly string[];

  constructor(
    readonly sheet: Sheet,
    readonly positions?: readonly number[],
  ) {
    this.source = sheet.source;
    this.columns = sheet.columns;
    this.notes = sheet.notes;
    this.rowCount = (positions ?? sheet.lines).length;
  }

  cells(column: string): string[] {
    const cells = this.sheet.cells(findColumn(this, column));
    return this.positions?.map((row) => cells[row]) ?? cells;
  }

  placeOf(row: number): string {
    return `${this.sheet.format.rowUnit} ${this.sheet.lines[this.toSheetRow(row)]}`;
  }

  select(positions: readonly number[]): Table {
    const isRow = (row: number) => Number.isInteger(row) && row >= 0 && row < this.rowCount;
    const invalid = positions.findIndex((row) => !isRow(row));
    if (invalid >= 0)
      throw new DataError(
        `${this.source} has ${this.rowCount} rows, and none at position ${positions[invalid]}.`,
      );
    const sheetRows = positions.map((row) => this.toSheetRow(row));
    return new SheetView(this.sheet, sheetRows);
  }

  private toSheetRow(row: number): number {
    return this.positions?.[row] ?? row;
  }
}

/** Goes by structure and not by class, so that a table from another copy of this package is accepted. */
export function asSheetView(table: Table): SheetView {
  if (table && "sheet" in Object(table)) return table as SheetView;
  throw new DataError("Expected a table made by parseTable, readTable or tableOf.");
}

/** Puts text in quotes for a message, cut short if it is long. */
export const quote = (text: string): string =>
  JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);

export const foldCase = (text: string): string => text.normalize("NFKC").toLowerCase();

const MAX_LISTED_COLUMNS = 30;

/** The index of a column, by its exact name or else by the only name that differs just in case or character width. */
export function findColumn({ source, columns }: Table, column: string): number {
  if (columns.includes(column)) return columns.indexOf(column);
  const matches = columns.filter((name) => foldCase(name) === foldCase(column));
  if (matches.length === 1) return columns.indexOf(matches[0]);
  const listed = columns.slice(0, MAX_LISTED_COLUMNS).map(quote);
  if (columns.length > MAX_LISTED_COLUMNS) listed.push("…");
  throw new DataError(
    `${source} has no column ${quote(column)}. Its columns are: ${listed.join(", ")}.`,
  );
}

/** An error that gives a cell's place and text, followed by `problem`. */
export function cellError(table: Table, row: number, column: string, problem: string): DataError {
  const cell = quote(table.cells(column)[row]);
  return new DataError(
    `${table.source}, ${table.placeOf(row)}, column ${quote(column)}: ${cell} ${problem}`,
  );
}
