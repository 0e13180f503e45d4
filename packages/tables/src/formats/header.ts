// Finds the row that names the columns, below any title.
import { DataError } from "@fsvi/model";
import { resemblesNumber } from "../cells/numbers";
import { isMissingNumeric } from "../cells/text";
import type { Row } from "../sheet";
import { quote } from "../table";

/** The most common value, or 0 if there is none. A tie goes to the value whose first appearance is latest. */
export function findMode(values: readonly number[]): number {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  let mode = 0;
  let modeCount = 0;
  for (const [value, count] of counts) {
    if (count < modeCount) continue;
    mode = value;
    modeCount = count;
  }
  return mode;
}

/** The number of cells up to the last that is not empty. */
export const countUsedCells = ({ cells }: Row): number => cells.findLastIndex(Boolean) + 1;

/** What the rows of data look like. */
interface BodyShape {
  /** The usual number of cells, empty ones included. */
  readonly cellCount: number;
  /** The number of columns up to the last that holds anything. */
  readonly usedWidth: number;
  readonly numericColumns: readonly number[];
}

function describeBody(body: readonly Row[]): BodyShape {
  const usedWidth = Math.max(...body.map(countUsedCells));
  const isNumeric = (column: number) => {
    const cells = body.map((row) => row.cells[column] ?? "");
    const present = cells.filter((cell) => !isMissingNumeric(cell));
    return 2 * present.filter(resemblesNumber).length > present.length;
  };
  return {
    cellCount: findMode(body.map(({ cells }) => cells.length)),
    usedWidth,
    numericColumns: Array.from({ length: usedWidth }, (_, column) => column).filter(isNumeric),
  };
}

function isDataRow({ cells }: Row, { numericColumns }: BodyShape): boolean {
  return numericColumns.some((column) => resemblesNumber(cells[column] ?? ""));
}

/** Whether a row is as wide as the data, and names at least half of the columns. */
function hasHeaderShape(row: Row, { cellCount, usedWidth }: BodyShape): boolean {
  const width = countUsedCells(row);
  const nameCount = row.cells.filter(Boolean).length;
  return width >= usedWidth && width <= cellCount && 2 * nameCount >= usedWidth;
}

const MAX_PREAMBLE_ROWS = 9;

/** The details of an export can be as wide as a narrow table. A blank line then separates them from its header. */
function findHeaderAfterGap(rows: readonly Row[], body: BodyShape): number | undefined {
  const index = rows.findIndex((row, i) => {
    if (i === 0 || i > MAX_PREAMBLE_ROWS || i === rows.length - 1) return false;
    const next = rows[i + 1];
    const followsGap = row.line > rows[i - 1].line + 1;
    const precedesData = next.line === row.line + 1 && isDataRow(next, body);
    return (
      followsGap &&
      precedesData &&
      hasHeaderShape(row, body) &&
      !isDataRow(row, body) &&
      body.numericColumns.every((column) => !isMissingNumeric(row.cells[column]))
    );
  });
  if (index < 0) return undefined;
  const dataRowsAbove = rows.slice(0, index).filter((row) => isDataRow(row, body));
  return dataRowsAbove.length < 2 ? index : undefined;
}

/** Whether the first row is data. Numbers can be names too: 0, 1, 2 and so on, or whole numbers such as years beside text. */
function lacksHeader(firstRow: Row, { usedWidth, numericColumns }: BodyShape): boolean {
  const cells = numericColumns.map((column) => firstRow.cells[column] ?? "");
  if (cells.length === 0 || !cells.every(resemblesNumber)) return false;
  if (cells.length === usedWidth) return cells.some((cell, i) => Number(cell) !== i);
  return cells.some((cell) => /[.,]/.test(cell));
}

/** The index of the header among a file's first non-blank rows, whose second half is taken to be data. */
export function findHeader(rows: readonly Row[], source: string): number {
  if (rows.length < 2) return 0;
  const body = describeBody(rows.slice(Math.ceil(rows.length / 2)));
  const index =
    findHeaderAfterGap(rows, body) ?? rows.findIndex((row) => hasHeaderShape(row, body));
  if (index > 0 && !isDataRow(rows[index], body)) return index;
  if (!lacksHeader(rows[0], body)) return 0;
  throw new DataError(
    `${source}: the first row holds numbers. Add a header row with the columns' names, or if this is it, set headerLine (--header-line).`,
  );
}

/** The columns' names, which must be distinct. A column without one is named by its position. */
export function parseHeader(cells: readonly string[], source: string): string[] {
  const names = new Set<string>();
  for (const [i, cell] of cells.entries()) {
    const name = cell.normalize().replace(/\s+/g, " ") || `column ${i + 1}`;
    if (names.has(name)) throw new DataError(`${source}: two columns are named ${quote(name)}.`);
    names.add(name);
  }
  return [...names];
}
