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

export async function loadNamed(name: string): Promise<Table> {
  return Object.hasOwn(bundled, name)
    ? readTable(assetPath(`${name}.csv`), { source: name })
    : loadDataset(name);
}

export function exists(path: string): "file" | "folder" | undefined {
  try {
    return statSync(path).isDirectory() ? "folder" : "file";
  } catch {
    return undefined;
  }
}

/** The flags that say how a table is read. */
export type TableOptions = LayoutOptions & Omit<ReadOptions, "source">;

const READ_FLAGS = [
  "encoding",
  "delimiter",
  "headerLine",
  "sheet",
  "decimal",
  "dateOrder",
  "missing",
] as const;
const LAYOUT_FLAGS = ["target", "ignore", "categorical", "numeric"] as const;

interface Opened {
  readonly table: Table;
  readonly dataset?: Dataset;
}

async function read(data: string, options: TableOptions): Promise<Opened> {
  const reading = Object.fromEntries(READ_FLAGS.map((flag) => [flag, options[flag]]));
  if (data === "-")
    return { table: await readTable(process.stdin, { ...reading, source: "standard input" }) };
  const found = exists(data);
  const dataset = found === "file" ? undefined : namedDatasets.find(({ name }) => name === data);
  if (!found && !dataset)
    throw new FileError(`${data} is neither a file nor a name from \`fsvi datasets\`.`);
  return { table: await (dataset ? loadNamed(data) : readTable(data, reading)), dataset };
}

/** By the options of a command, since a pipe can be read only once. */
const opened = new WeakMap<TableOptions, Map<string, Promise<Opened>>>();

/** DATA is a file, or - for standard input, or failing those a data set's name. */
export function openTable(data: string, options: TableOptions): Promise<Opened> {
  const own = opened.get(options) ?? new Map<string, Promise<Opened>>();
  opened.set(options, own);
  if (!own.has(data)) own.set(data, read(data, options));
  return own.get(data) as Promise<Opened>;
}

export async function openLayout(data: string, options: TableOptions): Promise<Layout> {
  const { table, dataset } = await openTable(data, options);
  const { target, task, ignore, categorical, numeric } = options;
  const ownTarget = target === undefined || target === table.columns.at(-1);
  return inferLayout(table, {
    target,
    task: task ?? (ownTarget ? dataset?.task : undefined),
    ignore,
    categorical,
    numeric,
  });
}

export function describeLayout({ table, inputs, target }: Layout): string {
  const classes = target.classes ? ` (${target.classes.length} classes)` : "";
  return `${table.rowCount} rows of ${inputs.length} input${inputs.length > 1 ? "s" : ""}; predicting ${target.name}${classes}`;
}

const NAMED_COLUMNS = 30;

/** A line for each kind of input. */
export function describeColumns({ inputs }: Layout): string[] {
  return Object.entries({ number: "Numbers", date: "Dates", category: "Categories" }).flatMap(
    ([own, heading]) => {
      const names = inputs
        .filter(({ kind }) => kind === own)
        .map(({ name, categories, missing }) => {
          const details = [
            categories && `${categories} values`,
            missing && `${missing} missing`,
          ].filter(Boolean);
          return details.length > 0 ? `${name} (${details.join(", ")})` : name;
        });
      const more =
        names.length > NAMED_COLUMNS
          ? `, and ${names.length - NAMED_COLUMNS} more that \`fsvi columns\` lists`
          : "";
      return names.length > 0
        ? `${heading}: ${names.slice(0, NAMED_COLUMNS).join(", ")}${more}.`
        : [];
    },
  );
}

/** Refuses the flags for tables where DATA is something else. */
export function refuseTableFlags(options: TableOptions, what: string): void {
  const flag = [...LAYOUT_FLAGS, ...READ_FLAGS].find((name) => options[name] !== undefined);
  if (flag)
    throw new OptionError(
      `--${flag.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} is for tables, but ${what}.`,
    );
}
