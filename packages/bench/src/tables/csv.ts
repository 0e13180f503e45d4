import { DataError } from "@fsvi/model";
import { CsvError, type Options, parse } from "#csv-parse";
import { isNumber } from "./cells";
import { quoted, type Table } from "./table";

const DELIMITERS = [",", ";", "\t", "|"];

function decode(bytes: Uint8Array, source: string): string {
  const mark = bytes[0] * 256 + bytes[1];
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    const before = new TextDecoder(encoding).decode(bytes).split("\uFFFD", 1)[0];
    throw new DataError(
      `${source}, line ${before.split("\n").length}: this is not UTF-8 text. Save it as "CSV UTF-8".`,
      { cause },
    );
  }
}

const dialect: Options = {
  bom: true,
  trim: true,
  relax_column_count: true,
  relax_quotes: true,
  record_delimiter: ["\r\n", "\n", "\r"],
  skip_records_with_empty_values: true,
};

/** Of the delimiters that split the first rows alike, the one that gives the most columns. */
function delimiterOf(text: string): string {
  const score = (delimiter: string) => {
    try {
      const [header = [], ...rows] = parse(text, { ...dialect, delimiter, to: 20 }) as string[][];
      const even = header.length > 1 && rows.every((row) => row.length === header.length);
      return header.length + (even ? 1e6 : 0);
    } catch {
      return 0;
    }
  };
  return DELIMITERS.map((delimiter) => ({ delimiter, score: score(delimiter) })).reduce((a, b) =>
    b.score > a.score ? b : a,
  ).delimiter;
}

function checkHeader(names: readonly string[], source: string): string[] {
  if (names.every(isNumber) && names.some((name, i) => Number(name) !== i)) {
    throw new DataError(
      `${source}: the first row holds only numbers. Add a header row with the columns' names.`,
    );
  }
  const columns = names.map((name, i) => name.normalize() || `column ${i + 1}`);
  const seen = new Set<string>();
  const repeated = columns.find((name) => seen.size === seen.add(name).size);
  if (repeated !== undefined)
    throw new DataError(`${source}: two columns are named ${quoted(repeated)}.`);
  return columns;
}

/**
 * Reads delimited text with a header row: commas, semicolons, tabs or bars, in UTF-8 or in UTF-16
 * with a byte-order mark. Blank rows are skipped.
 *
 * @param source - What errors should call the table.
 */
export function parseCsv(content: string | Uint8Array, source = "the table"): Table {
  const text = typeof content === "string" ? content : decode(content, source);
  if (text.includes("\0") || /^\s*(\[\s*)?\{/.test(text.slice(0, 100))) {
    throw new DataError(`${source} is not delimited text. Save it as "CSV UTF-8".`);
  }
  const lines: number[] = [];
  let records: string[][];
  try {
    records = parse(text, {
      ...dialect,
      delimiter: delimiterOf(text),
      on_record: (record: string[], info) => (lines.push(info.lines), record),
    });
  } catch (cause) {
    throw cause instanceof CsvError
      ? new DataError(`${source}: ${cause.message}.`, { cause })
      : cause;
  }
  if (records.length === 0) throw new DataError(`${source} is empty.`);

  const columns = checkHeader(records[0], source);
  const ragged = records.findIndex((record) => record.length !== columns.length);
  if (ragged >= 0) {
    throw new DataError(
      `${source}, line ${lines[ragged]}: there are ${records[ragged].length} cells, but the header on line ${lines[0]} has ${columns.length}.`,
    );
  }
  // Separators at the end of each line make columns with neither a name nor a value.
  const width = columns.findLastIndex((_, i) => records.some((record) => record[i] !== "")) + 1;
  const rows = records
    .slice(1)
    .map((record) => (width < record.length ? record.slice(0, width) : record));
  return { source, columns: columns.slice(0, width), rows, lines: lines.slice(1) };
}

function csvCell(value: string | number): string {
  const text = String(value);
  const inert = /^[=+\-@\t\r]/.test(text) && !isNumber(text) ? `'${text}` : text;
  return /[",;\t\r\n]|^\s|\s$/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** Rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
export function formatCsv(rows: readonly (readonly (string | number)[])[]): string {
  return rows.map((row) => `${row.map(csvCell).join(",")}\n`).join("");
}
