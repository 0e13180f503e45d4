import { DataError } from "@fsvi/model";
import { type ByteSource, readTextChunks } from "./formats/decode";
import { parseDelimited } from "./formats/delimited";
import { isJson, parseJson } from "./formats/json";
import { parseXlsx } from "./formats/xlsx";
import { checkLimit } from "./limits";
import { parseReadOptions, type ReadOptions, type ReadSettings } from "./options";
import type { Table } from "./table";

const ZIP_SIGNATURE = "PK\x03\x04";

/** Formats that cannot be read, by their first bytes. */
const UNSUPPORTED_FORMATS = [
  {
    signature: "\xd0\xcf\x11\xe0",
    advice: "an old or password-protected Excel file. Save it as xlsx or CSV",
  },
  { signature: "\x1f\x8b", advice: "compressed. Unpack it" },
  { signature: "PAR1", advice: "a Parquet file. Save it as CSV" },
  { signature: "%PDF", advice: "a PDF file. Save the table as CSV" },
];

function* concatChunks(first: Iterable<string>, rest: Iterable<string>): Generator<string> {
  yield* first;
  yield* rest;
}

/** Detects the format of a file's content, and parses it. */
export async function parseContent(
  content: string | ByteSource,
  settings: ReadSettings,
): Promise<Table> {
  const { source } = settings;
  const megabytes = content.length / 1e6;
  checkLimit("textMegabytes", megabytes, source);
  if (typeof content !== "string") {
    const firstBytes = String.fromCharCode(...content.subarray(0, 4));
    if (firstBytes === ZIP_SIGNATURE)
      return parseXlsx(content.subarray(0, content.length), settings);
    const unsupported = UNSUPPORTED_FORMATS.find(({ signature }) =>
      firstBytes.startsWith(signature),
    );
    if (unsupported) throw new DataError(`${source} is ${unsupported.advice}.`);
  }

  const notes: string[] = [];
  const chunks = readTextChunks(content, settings, notes);
  // A last line without an end is a chunk of its own, so it takes two chunks to see all of a short file.
  const firstChunks = [chunks.next(), chunks.next()].flatMap((next) =>
    next.done ? [] : next.value,
  );
  const start = firstChunks.join("");
  if (!isJson(start))
    return parseDelimited(start, concatChunks(firstChunks, chunks), settings, notes);
  const rereadChunks = () => readTextChunks(content, settings, []);
  return parseJson(start, rereadChunks, megabytes, settings, notes);
}

/**
 * Reads a table as people save it, detecting the format from the content: delimited text, JSON, JSON Lines or xlsx.
 * A title above the header, blank rows and a row of totals are skipped. Whatever is skipped or guessed is in the
 * table's `notes`, and what is truly ambiguous is an error that names the option to settle it.
 */
export async function parseTable(
  content: string | Uint8Array,
  options?: ReadOptions,
): Promise<Table> {
  const settings = parseReadOptions(options);
  if (typeof content === "string" || ArrayBuffer.isView(content))
    return parseContent(content, settings);
  throw new DataError(
    `A table is read from text or a Uint8Array, and ${settings.source} is neither.`,
  );
}
