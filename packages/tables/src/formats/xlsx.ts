import { DataError } from "@fsvi/model";
import { checkLimit } from "../limits";
import type { ReadSettings } from "../options";
import { quote, type Table } from "../table";
import { parseRowArrays } from "./records";

/** The opening tag of a cell, with the letters and the row of its reference. */
const CELL_TAG = /<(?:\w+:)?c\b[^<>]*? r="([A-Z]+)(\d+)"[^<>]*>/g;

/** A is 1, Z is 26 and AA is 27. */
const parseColumnLetters = (letters: string) =>
  [...letters].reduce((total, letter) => 26 * total + letter.charCodeAt(0) - 64, 0);

/** The reader allocates the whole rectangle up to a sheet's last value, however empty it is. */
function countSpannedCells(xml: Uint8Array): number {
  let columns = 0;
  let rows = 0;
  for (const [tag, letters, row] of new TextDecoder().decode(xml).matchAll(CELL_TAG)) {
    if (tag.endsWith("/>")) continue;
    columns = Math.max(columns, parseColumnLetters(letters));
    rows = Math.max(rows, Number(row));
  }
  return columns * rows;
}

function damagedWorkbookError(source: string, cause: unknown): DataError {
  return new DataError(
    `${source} is a zip file, but not a whole xlsx workbook. Unpack it, or save it again as xlsx or CSV.`,
    { cause },
  );
}

/** Refuses a workbook that would exhaust memory, before the reader sees it. */
async function checkWorkbookSize(bytes: Uint8Array, source: string): Promise<void> {
  const { unzipSync } = await import("fflate");
  const unzip = (filter: (file: { name: string; originalSize: number }) => boolean) => {
    try {
      return Object.values(unzipSync(bytes, { filter }));
    } catch (cause) {
      throw damagedWorkbookError(source, cause);
    }
  };

  // A filter that accepts no file reads the sizes without unpacking anything.
  let unpackedBytes = 0;
  unzip(({ originalSize }) => {
    unpackedBytes += originalSize;
    return false;
  });
  checkLimit("workbookMegabytes", unpackedBytes / 1e6, source);

  const xmlFiles = unzip(({ name }) => name.endsWith(".xml"));
  const spannedCells = xmlFiles.reduce((total, xml) => total + countSpannedCells(xml), 0);
  checkLimit("workbookCells", spannedCells, source);
}

/** Reads the named sheet, or the only one with content. The libraries are loaded only when a workbook is met. */
export async function parseXlsx(bytes: Uint8Array, settings: ReadSettings): Promise<Table> {
  const { source, sheet: sheetName } = settings;
  await checkWorkbookSize(bytes, source);
  const { default: readWorkbook } = await import("read-excel-file/universal");
  const sheets = await readWorkbook(new Uint8Array(bytes).buffer).catch((cause) => {
    throw damagedWorkbookError(source, cause);
  });

  const nonEmpty = sheets.filter(({ data }) => data.length > 0);
  if (nonEmpty.length === 0) throw new DataError(`${source} is empty.`);
  const chosen =
    sheetName === undefined ? nonEmpty : sheets.filter(({ sheet }) => sheet === sheetName);
  if (chosen.length === 1) return parseRowArrays(chosen[0].data, settings, []);
  const names = nonEmpty.map(({ sheet }) => quote(sheet)).join(", ");
  throw new DataError(`${source} has the sheets ${names}. Name one as the sheet (--sheet).`);
}
