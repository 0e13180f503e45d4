import { DataError } from "@fsvi/model";
import { requireWithin } from "../limits";
import type { Reading } from "../options";
import { quoted, type Table } from "../table";
import { fromLists } from "./records";

/** The reader fills in the whole rectangle up to a sheet's last value, however empty it is. */
function cellsSpanned(xml: Uint8Array): number {
  let columns = 0;
  let rows = 0;
  for (const [tag, letters, row] of new TextDecoder()
    .decode(xml)
    .matchAll(/<(?:\w+:)?c\b[^<>]*? r="([A-Z]+)(\d+)"[^<>]*>/g)) {
    if (tag.endsWith("/>")) continue;
    columns = Math.max(
      columns,
      [...letters].reduce((total, letter) => 26 * total + letter.charCodeAt(0) - 64, 0),
    );
    rows = Math.max(rows, Number(row));
  }
  return columns * rows;
}

/** The readers are loaded only for a workbook. */
export async function parseXlsx(bytes: Uint8Array, options: Reading): Promise<Table> {
  const { source, sheet } = options;
  const [{ unzipSync }, { default: readWorkbook }] = await Promise.all([
    import("fflate"),
    import("read-excel-file/universal"),
  ]);
  const damaged = (cause: unknown): never => {
    throw new DataError(
      `${source} is a zip file, but not a whole xlsx workbook. Unpack it, or save it again as xlsx or CSV.`,
      { cause },
    );
  };

  const unzipped = (wanted: (file: { name: string; originalSize: number }) => boolean) => {
    try {
      return Object.values(unzipSync(bytes, { filter: wanted }));
    } catch (cause) {
      return damaged(cause);
    }
  };
  let unpacked = 0;
  unzipped(({ originalSize }) => ((unpacked += originalSize), false));
  requireWithin("MB of spreadsheet, once unpacked", unpacked / 1e6, source, "Save it as CSV.");
  const spanned = unzipped(({ name }) => name.endsWith(".xml")).reduce(
    (total, xml) => total + cellsSpanned(xml),
    0,
  );
  requireWithin(
    "cells up to its farthest one",
    spanned,
    source,
    "Delete any stray cell far from the table, or save it as CSV.",
  );

  const all = await readWorkbook(new Uint8Array(bytes).buffer).catch(damaged);
  const filled = all.filter(({ data }) => data.length > 0);
  const chosen = sheet === undefined ? filled : all.filter((one) => one.sheet === sheet);
  if (filled.length === 0) throw new DataError(`${source} is empty.`);
  if (chosen.length === 1) return fromLists(chosen[0].data, options, []);
  throw new DataError(
    `${source} has the sheets ${filled.map((one) => quoted(one.sheet)).join(", ")}. Name one as the sheet (--sheet).`,
  );
}
