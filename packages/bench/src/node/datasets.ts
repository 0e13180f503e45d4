import { OptionError } from "@fsvi/model";
import type { Table } from "@fsvi/tables";
import { assembleTable, type Dataset, datasets } from "../datasets/catalog";
import { loadDataFile } from "./data-files";

/**
 * A data set as a table, with its target last. Each file is looked for as `<name>/<file>` in the
 * folders of `FSVI_DATA_PATH`, then in the cache, and only then downloaded, unless `FSVI_OFFLINE`
 * is set. Wherever it comes from, it must match its published hash.
 */
export async function loadDataset(which: string | Dataset): Promise<Table> {
  const dataset = typeof which === "string" ? datasets.find(({ name }) => name === which) : which;
  if (!dataset)
    throw new OptionError(
      `There is no data set "${which}". There are: ${datasets.map(({ name }) => name).join(", ")}.`,
    );
  const files = await Promise.all(dataset.files.map((file) => loadDataFile(dataset.name, file)));
  const texts = files.map((bytes) => new TextDecoder().decode(bytes));
  return assembleTable(dataset, texts);
}
