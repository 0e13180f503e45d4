import { isNumber } from "./cells/numbers";

function csvCell(value: string | number): string {
  const text = String(value);
  const inert = /^([\t\r]|\s*[=+\-@＝＋－＠])/.test(text) && !isNumber(text) ? `'${text}` : text;
  return /[",;\t\r\n]|^\s|\s$/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** Rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
export function formatCsv(rows: readonly (readonly (string | number)[])[]): string {
  return rows.map((row) => `${row.map(csvCell).join(",")}\n`).join("");
}
