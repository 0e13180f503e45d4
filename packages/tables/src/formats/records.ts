// Builds tables from JavaScript values: a record for each row, or an array for each row.
import { DataError } from "@fsvi/model";
import { checkLimit } from "../limits";
import { parseReadOptions, type ReadOptions, type ReadSettings } from "../options";
import { BLOCK_ROWS, type Row, Sheet } from "../sheet";
import { SheetView, type Table } from "../table";
import { parseGrid } from "./grid";
import { parseHeader } from "./header";

const MAX_NESTING = 8;

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);

const isPrimitive = (value: unknown) => Object(value) !== value;

/** Writes a value as a text file would hold it. */
function formatValue(value: unknown): string {
  if (value === null || value === undefined) return "";
  if (value instanceof Date)
    return value.toJSON()?.replace(/T00:00:00\.000Z$/, "") ?? "Invalid Date";
  if (typeof value !== "object") return String(value).replaceAll("\0", "").trim();
  return Array.isArray(value) && value.every(isPrimitive) ? JSON.stringify(value) : "[nested]";
}

type Field = [name: string, value: unknown];

/** The fields of nested objects are named by their path, such as "address.city". */
function flattenRecord(record: Record<string, unknown>, prefix = "", depth = 0): Field[] {
  return Object.entries(record).flatMap(([name, value]): Field[] =>
    isRecord(value) && depth < MAX_NESTING
      ? flattenRecord(value, `${prefix}${name}.`, depth + 1)
      : [[prefix + name, value]],
  );
}

export interface NumberedRecord {
  /** Its line or position, from 1. */
  readonly line: number;
  readonly record: unknown;
}

/** @param readRecords - Is called twice: for the columns' names, and then for the cells. */
export function parseRecords(
  readRecords: () => Iterable<NumberedRecord>,
  rowUnit: "line" | "record",
  settings: ReadSettings,
  notes: string[],
): Table {
  const { source } = settings;
  const listFields = ({ line, record }: NumberedRecord) => {
    if (isRecord(record)) return flattenRecord(record);
    throw new DataError(
      `${source}, ${rowUnit} ${line}: each row must be an object, such as {"x": 1, "y": 2}.`,
    );
  };

  const names: string[] = [];
  const seen = new Set<string>();
  for (const numbered of readRecords()) {
    let previousName: string | undefined;
    for (const [name] of listFields(numbered)) {
      if (!seen.has(name)) {
        // A field that earlier records lack goes after the one before it, so that the last column stays last.
        const position = previousName === undefined ? 0 : names.indexOf(previousName) + 1;
        names.splice(position, 0, name);
        seen.add(name);
        checkLimit("columns", names.length, source, { isPartial: true });
      }
      previousName = name;
    }
  }
  if (names.length === 0) throw new DataError(`${source} is empty.`);

  const header = names.map((name) => name.trim());
  const format = { rowUnit, unambiguousMarks: "." };
  const sheet = new Sheet(parseHeader(header, source), format, settings, notes);
  const pending: Row[] = [];
  for (const numbered of readRecords()) {
    const fields = new Map(listFields(numbered));
    pending.push({
      line: numbered.line,
      cells: names.map((name) => formatValue(fields.get(name))),
    });
    if (pending.length === BLOCK_ROWS) sheet.append(pending.splice(0));
  }
  sheet.append(pending);
  return new SheetView(sheet);
}

export function parseRecordList(
  records: readonly unknown[],
  settings: ReadSettings,
  notes: string[],
): Table {
  const numbered = Array.from(records, (record, i) => ({ line: i + 1, record }));
  return parseRecords(() => numbered, "record", settings, notes);
}

/** A table from an array of values for each row, the header included. */
export function parseRowArrays(
  arrays: readonly (readonly unknown[])[],
  settings: ReadSettings,
  notes: string[],
): Table {
  const rows = arrays.map((values, i) => ({ line: i + 1, cells: values.map(formatValue) }));
  return parseGrid(rows, { rowUnit: "row", unambiguousMarks: "." }, settings, notes);
}

/** A table with a row for each object. A field may be a number, text, a boolean or a `Date`, or be missing. */
export function tableOf(records: readonly object[], options?: ReadOptions): Table {
  if (!Array.isArray(records)) throw new DataError("tableOf needs a list of objects.");
  return parseRecordList(records, parseReadOptions(options), []);
}
