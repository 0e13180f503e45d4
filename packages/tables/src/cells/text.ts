// What a cell means as a word.

const MISSING = new Set(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "?", "."]);

/** Among words these may be categories. */
const NO_VALUE = new Set(["-", "--", "–", "—", "none", "nil", "nat", "missing", "undefined"]);

export const isMissing = (cell: string): boolean =>
  cell.length <= 4 && MISSING.has(cell.toLowerCase());

/** Whether a cell is missing in a column of numbers or dates. */
export const isBlank = (cell: string): boolean =>
  isMissing(cell) || (cell.length <= 9 && NO_VALUE.has(cell.toLowerCase()));

/** One spelling for the forms that programs give the same word. */
export function wordOf(cell: string): string {
  if (/^(true|false)$/i.test(cell)) return cell.toLowerCase();
  return /[^ -~]/.test(cell) ? cell.normalize().replaceAll("\u00a0", " ") : cell;
}
