import { statSync } from "node:fs";
import {
  type Dataset,
  datasets,
  inferLayout,
  type Layout,
  type LayoutOptions,
  type ReadOptions,
  type Table,
} from "@fsvi/bench";
import { FileError, loadDataset, readTable } from "@fsvi/bench/node";
import { OptionError } from "@fsvi/model";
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

export async function loadNamedTable(name: string): Promise<Table> {
  return Object.hasOwn(bundled, name)
    ? readTable(assetPath(`${name}.csv`), { source: name })
    : loadDataset(name);
}

/** What is at the path, or undefined if nothing is. */
export function getPathKind(path: string): "file" | "folder" | undefined {
  try {
    return statSync(path).isDirectory() ? "folder" : "file";
  } catch {
    return undefined;
  }
}

/** The flags that say how a table is read. */
export type TableOptions = LayoutOptions & Omit<ReadOptions, "source"> & { group?: string };

const READ_FLAGS = [
  "encoding",
  "delimiter",
  "headerLine",
  "sheet",
  "decimal",
  "dateOrder",
  "missing",
] as const;
const LAYOUT_FLAGS = ["target", "ignore", "categorical", "numeric", "group"] as const;

interface OpenedTable {
  readonly table: Table;
  readonly dataset?: Dataset;
}

async function readTableArgument(data: string, options: TableOptions): Promise<OpenedTable> {
  const readOptions = Object.fromEntries(READ_FLAGS.map((flag) => [flag, options[flag]]));
  if (data === "-")
    return { table: await readTable(process.stdin, { ...readOptions, source: "standard input" }) };
  const pathKind = getPathKind(data);
  const dataset = pathKind === "file" ? undefined : namedDatasets.find(({ name }) => name === data);
  if (!pathKind && !dataset)
    throw new FileError(`${data} is neither a file nor a name from \`fsvi datasets\`.`);
  return { table: await (dataset ? loadNamedTable(data) : readTable(data, readOptions)), dataset };
}

/** The tables that a command has read, keyed by its options object, since a pipe can be read only once. */
const tableCache = new WeakMap<TableOptions, Map<string, Promise<OpenedTable>>>();

/** DATA is a file, or - for standard input, or failing those a data set's name. */
export function openTable(data: string, options: TableOptions): Promise<OpenedTable> {
  const tables = tableCache.get(options) ?? new Map<string, Promise<OpenedTable>>();
  tableCache.set(options, tables);
  const table = tables.get(data) ?? readTableArgument(data, options);
  tables.set(data, table);
  return table;
}

export async function openLayout(data: string, options: TableOptions): Promise<Layout> {
  const { table, dataset } = await openTable(data, options);
  const { target, task, ignore = [], categorical, numeric, group } = options;
  const isDefaultTarget = target === undefined || target === table.columns.at(-1);
  const layout = inferLayout(table, {
    target,
    task: task ?? (isDefaultTarget ? dataset?.task : undefined),
    ignore: group === undefined ? ignore : [...ignore, group],
    categorical,
    numeric,
  });
  if (group?.toLowerCase() === layout.target.name.toLowerCase())
    throw new OptionError("--group names the target. Choose another target with --target.");
  return layout;
}

export function describeLayout({ table, inputs, target }: Layout): string {
  const classes = target.classes ? ` (${target.classes.length} classes)` : "";
  return `${table.rowCount} rows of ${inputs.length} input${inputs.length > 1 ? "s" : ""}; predicting ${target.name}${classes}`;
}

const MAX_LISTED_COLUMNS = 30;

const KIND_HEADINGS = { number: "Numbers", date: "Dates", category: "Categories" };

function describeInput({ name, categories, missing }: Layout["inputs"][number]): string {
  const details: string[] = [];
  if (categories) details.push(`${categories} values`);
  if (missing) details.push(`${missing} missing`);
  return details.length > 0 ? `${name} (${details.join(", ")})` : name;
}

/** A line for each kind of input. */
export function describeColumns({ inputs }: Layout): string[] {
  const lines: string[] = [];
  for (const [kind, heading] of Object.entries(KIND_HEADINGS)) {
    const names = inputs.filter((input) => input.kind === kind).map(describeInput);
    if (names.length === 0) continue;
    const unlisted = names.length - MAX_LISTED_COLUMNS;
    const more = unlisted > 0 ? `, and ${unlisted} more that \`fsvi columns\` lists` : "";
    lines.push(`${heading}: ${names.slice(0, MAX_LISTED_COLUMNS).join(", ")}${more}.`);
  }
  return lines;
}

/** Refuses the flags for tables where DATA is something else. */
export function refuseTableFlags(options: TableOptions, reason: string): void {
  const option = [...LAYOUT_FLAGS, ...READ_FLAGS].find((name) => options[name] !== undefined);
  if (!option) return;
  const flag = option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  throw new OptionError(`--${flag} is for tables, but ${reason}.`);
}
