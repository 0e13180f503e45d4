// Missing values, and the standard spelling of a text cell.

/** These mean a missing value in any column. */
const MISSING = new Set(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "?", "."]);

/** These mean a missing value among numbers or dates. In a text column they may be categories. */
const MISSING_NUMERIC = new Set([
  "-",
  "--",
  "–",
  "—",
  "none",
  "nil",
  "nat",
  "missing",
  "undefined",
]);

export const isMissing = (cell: string): boolean =>
  cell.length <= 4 && MISSING.has(cell.toLowerCase());

/** Whether a cell is missing in a column of numbers or dates. */
export const isMissingNumeric = (cell: string): boolean =>
  isMissing(cell) || (cell.length <= 9 && MISSING_NUMERIC.has(cell.toLowerCase()));

export const isPrintableAscii = (text: string): boolean => !/[^ -~]/.test(text);

/** Gives one spelling to text that programs write in several ways: booleans, accents and no-break spaces. */
export function normalizeText(cell: string): string {
  if (/^(true|false)$/i.test(cell)) return cell.toLowerCase();
  return isPrintableAscii(cell) ? cell : cell.normalize().replaceAll("\u00a0", " ");
}
