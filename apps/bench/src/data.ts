import { statSync } from "node:fs";
import {
  type Dataset,
  datasets,
  inferLayout,
  type Layout,
  type LayoutOptions,
  type Table,
} from "@fsvi/bench";
import { FileError, loadDataset, readTable } from "@fsvi/bench/node";
import { assetPath } from "./assets";

/** Tables that ship with the app, from the npm package vega-datasets. */
export const bundled = {
  penguins: {
    name: "penguins",
    task: "regression",
    rows: 344,
    summary: "Body mass of Palmer Archipelago penguins",
    credit:
      "Gorman, Williams and Fraser (2014), Palmer Station LTER; Horst, Hill and Gorman (2020); CC0",
    files: [],
  },
  co2: {
    name: "co2",
    task: "regression",
    rows: 741,
    summary: "Monthly CO2 at Mauna Loa, 1958 to 2020, with dates as decimal years",
    credit: "Keeling et al., Scripps CO2 Program; CC BY 4.0",
    files: [],
  },
} satisfies Record<string, Dataset>;

export const namedDatasets: readonly Dataset[] = [...Object.values(bundled), ...datasets];

export async function loadNamed(name: string): Promise<Table> {
  return Object.hasOwn(bundled, name)
    ? { ...(await readTable(assetPath(`${name}.csv`))), source: name }
    : loadDataset(name);
}

export function exists(path: string): "file" | "folder" | undefined {
  try {
    return statSync(path).isDirectory() ? "folder" : "file";
  } catch {
    return undefined;
  }
}

/** DATA is a file, or failing that a data set's name. */
export async function openTable(data: string): Promise<{ table: Table; dataset?: Dataset }> {
  const found = exists(data);
  const dataset = found === "file" ? undefined : namedDatasets.find(({ name }) => name === data);
  if (!found && !dataset)
    throw new FileError(`${data} is neither a file nor a name from \`fsvi datasets\`.`);
  return { table: await (dataset ? loadNamed(data) : readTable(data)), dataset };
}

export async function openLayout(
  data: string,
  { target, task, ignore, categorical }: LayoutOptions,
): Promise<Layout> {
  const { table, dataset } = await openTable(data);
  const ownTarget = target === undefined || target === table.columns.at(-1);
  return inferLayout(table, {
    target,
    task: task ?? (ownTarget ? dataset?.task : undefined),
    ignore,
    categorical,
  });
}

export function describeLayout({ table, inputs, target }: Layout): string {
  const categories = inputs.filter(({ kind }) => kind === "category").length;
  const kinds = `${inputs.length - categories} numeric and ${categories} categorical inputs`;
  return `${table.rows.length} rows, ${kinds}; predicting ${target.name}${target.classes ? ` (${target.classes.length} classes)` : ""}`;
}
