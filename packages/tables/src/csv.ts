import { isPlainNumber } from "./cells/numbers";

const FORMULA_START = /^([\t\r]|\s*[=+\-@＝＋－＠])/;
const NEEDS_QUOTES = /[",;\t\r\n]|^\s|\s$/;

function formatCell(value: string | number): string {
  const text = String(value);
  const isFormula = FORMULA_START.test(text) && !isPlainNumber(text);
  const escaped = isFormula ? `'${text}` : text;
  return NEEDS_QUOTES.test(escaped) ? `"${escaped.replaceAll('"', '""')}"` : escaped;
}

/** Writes rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
export function formatCsv(rows: readonly (readonly (string | number)[])[]): string {
  return rows.map((row) => `${row.map(formatCell).join(",")}\n`).join("");
}
