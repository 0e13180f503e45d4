import type { Table } from "@fsvi/bench";
import { findDataFile } from "@fsvi/bench/internal";
import { readTable } from "@fsvi/bench/node";

/**
 * A table with its text, gaps and skew as they came, and its target last. Their publishers state no licence, so they
 * are not downloaded: each is looked for as `tables/<name>.train.csv` in the folders of `FSVI_DATA_PATH`.
 */
export const readRealTable = (name: string): Promise<Table> =>
  readTable(findDataFile("tables", `${name}.train.csv`));
