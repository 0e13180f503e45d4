// What the text of a cell means.
import { cellError, cellsOf, type Table } from "./table";

const MISSING = new Set(["", "na", "n/a", "#n/a", "nan", "null", "?", "."]);

// Number() would also take hexadecimal, "Infinity" and blank text.
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

export const isMissing = (cell: string): boolean =>
  cell.length <= 4 && MISSING.has(cell.toLowerCase());

export const isNumber = (cell: string): boolean => DECIMAL.test(cell);

/** A number in a form that has more than one reading, or a unit: 1,234 or 1.234,5 or 12% or $3. */
export const resemblesNumber = (cell: string): boolean =>
  /^[(+−-]?[$€£¥]?\s?-?\d[\d.,'’\s]*(e[+-]?\d+)?[%$€£¥)]?$/i.test(cell);

/** A column as numbers, with NaN for its missing cells. */
export function numbersOf(table: Table, column: string): number[] {
  return cellsOf(table, column).map((cell, row) => {
    if (isMissing(cell)) return NaN;
    if (isNumber(cell) && Number.isFinite(Number(cell))) return Number(cell);
    const remedy = resemblesNumber(cell)
      ? "Write numbers as 1234.5, without separators or units"
      : "Correct it or leave it empty";
    throw cellError(table, row, column, `is not a finite number. ${remedy}.`);
  });
}
