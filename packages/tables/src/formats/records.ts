// Tables from objects: in a program, as JSON, or as JSON Lines.
import { DataError } from "@fsvi/model";
import { requireWithin } from "../limits";
import { parseReadOptions, type Reading, type ReadOptions } from "../options";
import { Sheet } from "../sheet";
import { type Table, View } from "../table";
import { appendChecked, BLOCK_ROWS, tableFromGrid } from "./grid";
import { type Entry, namesOf } from "./header";

const MAX_DEPTH = 8;

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);

/** A value as a text file would hold it. */
export function textOf(value: unknown): string {
  if (value === null || value === undefined) return "";
  if (value instanceof Date)
    return value.toJSON()?.replace(/T00:00:00\.000Z$/, "") ?? "Invalid Date";
  if (typeof value !== "object") return String(value).replaceAll("\0", "").trim();
  return Array.isArray(value) && value.every((item) => Object(item) !== item)
    ? JSON.stringify(value)
    : "[nested]";
}

/** The fields of nested objects are named by their path. */
function fieldsOf(record: Record<string, unknown>, prefix = "", depth = 0): [string, unknown][] {
  return Object.entries(record).flatMap(([name, value]): [string, unknown][] =>
    isRecord(value) && depth < MAX_DEPTH
      ? fieldsOf(value, `${prefix}${name}.`, depth + 1)
      : [[prefix + name, value]],
  );
}

/** The records are gone through twice: for the columns' names, and then for the cells. */
function fromRecords(
  records: () => Iterable<[line: number, record: unknown]>,
  unit: "line" | "record",
  options: Reading,
  notes: string[],
): Table {
  const { source } = options;
  const fields = (line: number, record: unknown) => {
    if (isRecord(record)) return fieldsOf(record);
    throw new DataError(
      `${source}, ${unit} ${line}: each row must be an object, such as {"x": 1, "y": 2}.`,
    );
  };
  const names = [] as string[];
  const known = new Set<string>();
  for (const [line, record] of records()) {
    // A field that earlier records left out goes after the one before it, so that the last column stays last.
    fields(line, record).forEach(([name], i, all) => {
      if (known.size < known.add(name).size)
        names.splice(i > 0 ? names.indexOf(all[i - 1][0]) + 1 : 0, 0, name);
      requireWithin("columns", names.length, source, "Keep those that matter.", true);
    });
  }
  if (names.length === 0) throw new DataError(`${source} is empty.`);

  const columns = namesOf({ cells: names.map((name) => name.trim()), line: 0 }, source);
  const sheet = new Sheet(columns, { unit, usualMarks: "." }, options, notes);
  const block: Entry[] = [];
  for (const [line, record] of records()) {
    const own = new Map(fields(line, record));
    if (block.push({ line, cells: names.map((name) => textOf(own.get(name))) }) === BLOCK_ROWS)
      appendChecked(sheet, block.splice(0));
  }
  appendChecked(sheet, block);
  return new View(sheet);
}

const numbered = (rows: readonly unknown[]) => () =>
  rows.map((row, i): [number, unknown] => [i + 1, row]);

/** A table with a row for each object. A field may be a number, text, a boolean or a `Date`, or be missing. */
export function tableOf(records: readonly object[], options?: ReadOptions): Table {
  if (!Array.isArray(records)) throw new DataError("tableOf needs a list of objects.");
  return fromRecords(numbered(records), "record", parseReadOptions(options), []);
}

export function fromLists(
  rows: readonly (readonly unknown[])[],
  options: Reading,
  notes: string[],
): Table {
  const entries = rows.map((row, i) => ({ line: i + 1, cells: row.map(textOf) }));
  return tableFromGrid(entries, { unit: "row", usualMarks: "." }, options, notes);
}

function fromValue(value: unknown, options: Reading, notes: string[]): Table {
  if (Array.isArray(value))
    return value.length > 0 && value.every(Array.isArray)
      ? fromLists(value, options, notes)
      : fromRecords(numbered(value), "record", options, notes);
  const record = value as Record<string, unknown>;
  const { columns, data } = record;
  if (Array.isArray(columns) && Array.isArray(data) && data.every(Array.isArray))
    return fromLists([columns, ...data], { ...options, headerLine: 1 }, notes);

  const parts = Object.values(record);
  const lists = parts.filter((part) => Array.isArray(part) && isRecord(part[0]));
  if (lists.length === 1) return fromValue(lists[0], options, notes);
  if (parts.length === 0 || !parts.every((part) => typeof part === "object" && part !== null))
    return fromRecords(numbered([record]), "record", options, notes);

  // By column: each a list, or as pandas writes it, an object with a key for each row.
  const keys = Object.keys(parts[0] as object);
  const uneven = Object.keys(record).find(
    (name) => `${Object.keys(record[name] as object)}` !== `${keys}`,
  );
  if (uneven !== undefined)
    throw new DataError(
      `${options.source}: "${uneven}" has other rows than the first column. Give a list of objects, one for each row.`,
    );
  const rows = keys.map((key) => parts.map((part) => (part as Record<string, unknown>)[key]));
  return fromLists([Object.keys(record), ...rows], { ...options, headerLine: 1 }, notes);
}

function parsed(text: string, place: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    // Python writes NaN for a missing number, which JSON lacks.
    const mended = text.replace(/"(?:[^"\\]|\\.)*"|\bNaN\b/g, (found) =>
      found === "NaN" ? "null" : found,
    );
    if (mended !== text) return parsed(mended, place);
    throw new DataError(`${place} is not valid JSON: ${(cause as Error).message}.`, { cause });
  }
}

export const isJson = (start: string): boolean => /^\s*(\{\s*["}]|\[\s*([[{]|\]\s*$))/.test(start);

/** @param pieces - Gives the text anew each time. */
export function parseJson(
  start: string,
  pieces: () => Iterable<string>,
  megabytes: number,
  options: Reading,
  notes: string[],
): Table {
  const { source } = options;
  if (!/^\s*\{.*\}[ \t]*\n\s*\{/.test(start)) {
    requireWithin("MB of JSON", megabytes, source, "Write it as JSON Lines or CSV.");
    return fromValue(parsed([...pieces()].join(""), source), options, notes);
  }
  function* lines(): Generator<[number, unknown]> {
    let line = 0;
    for (const piece of pieces()) {
      for (const text of piece.replace(/\n$/, "").split("\n")) {
        line++;
        if (text.trim()) yield [line, parsed(text, `${source}, line ${line},`)];
      }
    }
  }
  return fromRecords(lines, "line", options, notes);
}
