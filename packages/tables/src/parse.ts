import { DataError } from "@fsvi/model";
import { parseDelimited } from "./formats/delimited";
import { isJson, parseJson } from "./formats/records";
import { type Bytes, textPieces } from "./formats/text";
import { parseXlsx } from "./formats/xlsx";
import { requireWithin } from "./limits";
import { parseReadOptions, type Reading, type ReadOptions } from "./options";
import type { Table } from "./table";

/** Formats that are not read, by their first bytes. */
const OTHERS = [
  ["\xd0\xcf\x11\xe0", "an old or password-protected Excel file. Save it as xlsx or CSV"],
  ["\x1f\x8b", "compressed. Unpack it"],
  ["PAR1", "a Parquet file. Save it as CSV"],
  ["%PDF", "a PDF file. Save the table as CSV"],
];

export async function tableIn(content: string | Bytes, options: Reading): Promise<Table> {
  const { source } = options;
  const megabytes = content.length / 1e6;
  requireWithin("MB of text", megabytes, source);
  if (typeof content !== "string") {
    const magic = String.fromCharCode(...content.subarray(0, 4));
    if (magic === "PK\x03\x04") return parseXlsx(content.subarray(0, content.length), options);
    const other = OTHERS.find(([start]) => magic.startsWith(start));
    if (other) throw new DataError(`${source} is ${other[1]}.`);
  }

  const notes: string[] = [];
  const pieces = textPieces(content, options, notes);
  // The last line comes by itself if it has no end, so two pieces are needed to see all of a short file.
  const first = [pieces.next(), pieces.next()].flatMap((next) => (next.done ? [] : next.value));
  const start = first.join("");
  if (isJson(start))
    return parseJson(start, () => textPieces(content, options, []), megabytes, options, notes);
  const all = (function* () {
    yield* first;
    yield* pieces;
  })();
  return parseDelimited(start, all, options, notes);
}

/**
 * Reads a table as people save it, knowing the format from the content: delimited text, JSON, JSON Lines or xlsx.
 * A title above the header, blank rows and a row of totals are skipped. Whatever is skipped or guessed is in the
 * table's `notes`, and what is truly ambiguous is an error that names the option to settle it.
 */
export async function parseTable(
  content: string | Uint8Array,
  options?: ReadOptions,
): Promise<Table> {
  const reading = parseReadOptions(options);
  if (typeof content === "string" || ArrayBuffer.isView(content)) return tableIn(content, reading);
  throw new DataError(
    `A table is read from text or a Uint8Array, and ${reading.source} is neither.`,
  );
}
