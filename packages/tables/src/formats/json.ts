// JSON in the shapes that programs export, and JSON Lines.
import { DataError } from "@fsvi/model";
import { checkLimit } from "../limits";
import type { ReadSettings } from "../options";
import type { Table } from "../table";
import {
  isRecord,
  type NumberedRecord,
  parseRecordList,
  parseRecords,
  parseRowArrays,
} from "./records";

export const isJson = (start: string): boolean => /^\s*(\{\s*["}]|\[\s*([[{]|\]\s*$))/.test(start);

const isJsonLines = (start: string) => /^\s*\{.*\}[ \t]*\n\s*\{/.test(start);

/** Accepts NaN too, which JSON lacks and Python writes for a missing number. */
function parseJsonText(text: string, subject: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const stringOrNaN = /"(?:[^"\\]|\\.)*"|\bNaN\b/g;
    const repaired = text.replace(stringOrNaN, (match) => (match === "NaN" ? "null" : match));
    if (repaired !== text) return parseJsonText(repaired, subject);
    throw new DataError(`${subject} is not valid JSON: ${(cause as Error).message}.`, { cause });
  }
}

/** Each column is an array or, as pandas writes it, an object with a key for each row. */
function parseColumnObject(
  columns: Record<string, Record<string, unknown>>,
  settings: ReadSettings,
  notes: string[],
): Table {
  const names = Object.keys(columns);
  const rowKeys = Object.keys(columns[names[0]]);
  const uneven = names.find((name) => Object.keys(columns[name]).join() !== rowKeys.join());
  if (uneven !== undefined)
    throw new DataError(
      `${settings.source}: "${uneven}" has other rows than the first column. Give a list of objects, one for each row.`,
    );
  const rows = rowKeys.map((key) => names.map((name) => columns[name][key]));
  return parseRowArrays([names, ...rows], { ...settings, headerLine: 1 }, notes);
}

/** Finds the table in a JSON document. */
function parseDocument(document: unknown, settings: ReadSettings, notes: string[]): Table {
  if (Array.isArray(document)) {
    const holdsArrays = document.length > 0 && document.every(Array.isArray);
    return holdsArrays
      ? parseRowArrays(document, settings, notes)
      : parseRecordList(document, settings, notes);
  }

  // The "split" orientation of pandas.
  const { columns, data } = document as Record<string, unknown>;
  if (Array.isArray(columns) && Array.isArray(data) && data.every(Array.isArray))
    return parseRowArrays([columns, ...data], { ...settings, headerLine: 1 }, notes);

  const fields = Object.values(document as Record<string, unknown>);
  const recordLists = fields.filter((field) => Array.isArray(field) && isRecord(field[0]));
  if (recordLists.length === 1) return parseDocument(recordLists[0], settings, notes);

  const holdsColumns =
    fields.length > 0 && fields.every((field) => typeof field === "object" && field !== null);
  return holdsColumns
    ? parseColumnObject(document as Record<string, Record<string, unknown>>, settings, notes)
    : parseRecordList([document], settings, notes);
}

function* readJsonLines(chunks: Iterable<string>, source: string): Generator<NumberedRecord> {
  let line = 0;
  for (const chunk of chunks) {
    for (const text of chunk.replace(/\n$/, "").split("\n")) {
      line++;
      if (text.trim()) yield { line, record: parseJsonText(text, `${source}, line ${line},`) };
    }
  }
}

/**
 * @param start - The beginning of the text.
 * @param readChunks - Gives the whole text again on each call.
 */
export function parseJson(
  start: string,
  readChunks: () => Iterable<string>,
  megabytes: number,
  settings: ReadSettings,
  notes: string[],
): Table {
  const { source } = settings;
  if (isJsonLines(start))
    return parseRecords(() => readJsonLines(readChunks(), source), "line", settings, notes);
  checkLimit("jsonMegabytes", megabytes, source);
  const text = [...readChunks()].join("");
  return parseDocument(parseJsonText(text, source), settings, notes);
}
