// Builds a table from the rows of a text file or a worksheet, skipping titles, blank rows, repeated headers and footers.
import { DataError } from "@fsvi/model";
import { resemblesNumber } from "../cells/numbers";
import { checkLimit } from "../limits";
import type { ReadSettings } from "../options";
import { BLOCK_ROWS, type Row, Sheet, type SheetFormat } from "../sheet";
import { quote, SheetView, type Table } from "../table";
import { countUsedCells, findHeader, parseHeader } from "./header";

/** How many rows at the start are searched for the header. */
const HEADER_SEARCH_ROWS = 100;

/** How many rows are held back from the sheet, since they may turn out to be a footer. */
const FOOTER_SEARCH_ROWS = 10;

/** Trims each cell in place, and skips the rows that are then blank. */
function* trimRows(rows: Iterable<Row>): Generator<Row> {
  for (const row of rows) {
    const { cells } = row;
    for (let column = 0; column < cells.length; column++) cells[column] = cells[column].trim();
    if (cells.some(Boolean)) yield row;
  }
}

/** Takes the rows among which the header lies, and leaves the iterator open for the others. */
function takeFirstRows(rows: Iterator<Row>, { source, headerLine = 1 }: ReadSettings): Row[] {
  const firstRows: Row[] = [];
  while (firstRows.length < HEADER_SEARCH_ROWS) {
    const next = rows.next();
    if (next.done) break;
    checkLimit("columns", next.value.cells.length, source);
    if (next.value.line >= headerLine) firstRows.push(next.value);
  }
  return firstRows;
}

/** A footer is a lone remark or a row of totals. "Total" is data if one of the first rows has it in the same column. */
function isFooter(row: Row, header: Row, firstDataRows: readonly Row[]): boolean {
  const { cells } = row;
  if (cells.length === 1 && header.cells.length > 1) return !resemblesNumber(cells[0]);
  const column = cells.findIndex(Boolean);
  if (!/^(grand )?totals?:?$/i.test(cells[column])) return false;
  return !firstDataRows.some((other) => other !== row && other.cells[column] === cells[column]);
}

/** Appends rows that must match the header's width, apart from empty cells at the end of either. */
function appendDataRows(sheet: Sheet, header: Row, rows: readonly Row[]): void {
  const { source, notes } = sheet;
  const { rowUnit } = sheet.format;
  const width = header.cells.length;
  const namedWidth = countUsedCells(header);
  const ragged = rows.find((row) => row.cells.length < namedWidth || countUsedCells(row) > width);
  if (ragged)
    throw new DataError(
      `${source}, ${rowUnit} ${ragged.line}: there are ${ragged.cells.length} cells, but the header on ${rowUnit} ${header.line} has ${width}.`,
    );

  // Files that were concatenated repeat their header.
  const isHeader = ({ cells }: Row) =>
    width > 1 && header.cells.every((name, column) => name === cells[column]);
  for (const { line } of rows.filter(isHeader))
    notes.push(`${source}: skipped ${rowUnit} ${line}, which repeats the header.`);
  sheet.append(rows.filter((row) => !isHeader(row)));
}

export function parseGrid(
  grid: Iterable<Row>,
  format: SheetFormat,
  settings: ReadSettings,
  notes: string[],
): Table {
  const { source, headerLine } = settings;
  const { rowUnit } = format;
  const rows = trimRows(grid);
  const firstRows = takeFirstRows(rows, settings);
  if (firstRows.length === 0) {
    const range = headerLine ? ` from ${rowUnit} ${headerLine} on` : "";
    throw new DataError(`${source} is empty${range}.`);
  }
  const headerIndex = headerLine ? 0 : findHeader(firstRows, source);
  const [header, ...firstDataRows] = firstRows.slice(headerIndex);
  if (headerIndex > 0)
    notes.push(
      `${source}: took ${rowUnit} ${header.line} as the header, and skipped what is above it.`,
    );

  const sheet = new Sheet(parseHeader(header.cells, source), format, settings, notes);
  const pending = [...firstDataRows];
  for (const row of rows) {
    pending.push(row);
    if (pending.length >= BLOCK_ROWS + FOOTER_SEARCH_ROWS)
      appendDataRows(sheet, header, pending.splice(0, BLOCK_ROWS));
  }
  while (pending.length > 1 && isFooter(pending[pending.length - 1], header, firstDataRows)) {
    const { line, cells } = pending.pop() as Row;
    const text = quote(cells.find(Boolean) as string);
    notes.push(`${source}: skipped ${rowUnit} ${line}, ${text}, as a footer.`);
  }
  appendDataRows(sheet, header, pending);

  // A delimiter at the end of each line makes a column with neither a name nor a value.
  const lastColumn = header.cells.findLastIndex(
    (name, column) => name !== "" || !sheet.isEmpty(column),
  );
  sheet.columns.length = lastColumn + 1;
  return new SheetView(sheet);
}
