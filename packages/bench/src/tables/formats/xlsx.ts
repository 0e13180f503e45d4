import { DataError } from "@fsvi/model";
import { requireWithin } from "../limits";
import type { Reading } from "../options";
import { quoted, type Table } from "../table";
import { fromLists } from "./records";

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

  let unpacked = 0;
  try {
    unzipSync(bytes, { filter: ({ originalSize }) => ((unpacked += originalSize), false) });
  } catch (cause) {
    damaged(cause);
  }
  requireWithin("MB of spreadsheet, once unpacked", unpacked / 1e6, source, "Save it as CSV.");

  const all = await readWorkbook(new Uint8Array(bytes).buffer).catch(damaged);
  const filled = all.filter(({ data }) => data.length > 0);
  const chosen = sheet === undefined ? filled : all.filter((one) => one.sheet === sheet);
  if (filled.length === 0) throw new DataError(`${source} is empty.`);
  if (chosen.length === 1) return fromLists(chosen[0].data, options, []);
  throw new DataError(
    `${source} has the sheets ${filled.map((one) => quoted(one.sheet)).join(", ")}. Name one as the sheet (--sheet).`,
  );
}
