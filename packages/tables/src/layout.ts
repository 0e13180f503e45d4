// Decides what each column is. This looks at the whole table, but takes no statistics from it.
import { DataError, OptionError, type Task } from "@fsvi/model";
import { isMissing, wordOf } from "./cells/text";
import { limitOf, requireWithin } from "./limits";
import { datesOf, kindOf, numbersOf } from "./readings";
import { indexOf, quoted, type Table } from "./table";
import { lookalikes, targetClasses, withTarget } from "./target";

/** Says which columns to use, and how. */
export interface LayoutOptions {
  /** The column to predict. Defaults to the last. */
  target?: string;
  /** Defaults to classification for text, for two values, and for the whole numbers 0 to K − 1 up to K = 20. */
  task?: Task;
  /** Columns to leave out. */
  ignore?: readonly string[];
  /** Columns to read as categories, whatever they hold. */
  categorical?: readonly string[];
  /** Columns to read as numbers or dates, even if they look like identifiers or text. */
  numeric?: readonly string[];
}

/** A column to predict from. */
export interface InputColumn {
  /** As in the header. */
  readonly name: string;
  /** How its cells are read. */
  readonly kind: "number" | "date" | "category";
  /** How many of them are missing. */
  readonly missing: number;
  /** Of categories: how many there are. */
  readonly categories?: number;
}

/** The roles of a table's columns. */
export interface Layout {
  /** The rows that have a target. */
  readonly table: Table;
  /** The columns to predict from. */
  readonly inputs: readonly InputColumn[];
  /** The column to predict. Only classification has `classes`. */
  readonly target: { readonly name: string; readonly classes?: readonly string[] };
  /** The other columns, and why each is not used. */
  readonly leftOut: readonly { readonly name: string; readonly reason: string }[];
  /** What was skipped, left out or guessed, for the user to see. */
  readonly notes: readonly string[];
}

/** Fewer rows than this can all differ by chance, unless the column's name says that they should. */
const MIN_IDENTIFIER_ROWS = 20;

/** The last two are what R and pandas call a column of row numbers. */
const namesRows = (name: string) =>
  /[a-z]I[dD]$/.test(name) ||
  /(^|[\s_.-])(id|uuid)$|^id[\s_.-]|^(index|idx|row|rowid|rownames|#|no\.?|nr\.?|column 1|unnamed: \d+)$/i.test(
    name,
  );

/** An input, or why the column is none. */
function numericColumn(
  table: Table,
  name: string,
  forced: boolean,
  notes: string[],
): InputColumn | string {
  const kind = kindOf(table, name) === "date" ? "date" : "number";
  const { values, note } = kind === "date" ? datesOf(table, name) : numbersOf(table, name);
  const missing = values.reduce((count, value) => count + Number(Number.isNaN(value)), 0);
  if (missing === values.length) return "it is empty";
  if (
    !forced &&
    kind === "number" &&
    namesRows(name) &&
    values.every(Number.isInteger) &&
    new Set(values).size === values.length
  )
    return "it numbers the rows. If it means something, make it numeric (--numeric)";
  if (note) notes.push(`In ${quoted(name)}, ${note}.`);
  return { name, kind, missing };
}

function textColumn(
  table: Table,
  name: string,
  forced: boolean,
  notes: string[],
): InputColumn | string {
  const cells = table.cells(name).filter((cell) => !isMissing(cell));
  const words = new Set([...new Set(cells)].map(wordOf));
  if (cells.length === 0) return "it is empty";
  const isIdentifier =
    words.size > limitOf("categories")
      ? words.size > 0.9 * cells.length
      : words.size === cells.length && (words.size >= MIN_IDENTIFIER_ROWS || namesRows(name));
  if (!forced && isIdentifier)
    return `its text differs in ${words.size < cells.length ? "nearly " : ""}every row`;
  requireWithin(
    "categories",
    words.size,
    `${table.source}: ${quoted(name)}`,
    "Group them, or ignore the column.",
  );
  notes.push(...lookalikes(name, words));
  return { name, kind: "category", missing: table.rowCount - cells.length, categories: words.size };
}

/** Finds the target, the task and the kind of each input. */
export function inferLayout(source: Table, options: LayoutOptions = {}): Layout {
  const { task } = options;
  if (task && task !== "regression" && task !== "classification")
    throw new OptionError(`The task is regression or classification, not ${quoted(task)}.`);
  const own = (name: string) => source.columns[indexOf(source, name)];
  const name = own(options.target ?? source.columns[source.columns.length - 1]);
  const [ignore, categorical, numeric] = [options.ignore, options.categorical, options.numeric].map(
    (names = []) => names.map(own),
  );
  const both = numeric.find((column) => categorical.includes(column));
  if (both !== undefined)
    throw new OptionError(`${quoted(both)} cannot be both numeric and categorical.`);

  const { table, notes } = withTarget(source, name);
  notes.unshift(...source.notes);
  const classes = targetClasses(table, name, task, notes);

  const [inputs, leftOut]: [InputColumn[], { name: string; reason: string }[]] = [[], []];
  for (const column of table.columns.filter((other) => other !== name)) {
    if (ignore.includes(column)) {
      leftOut.push({ name: column, reason: "it is ignored" });
      continue;
    }
    const forced = numeric.includes(column) || categorical.includes(column);
    const isText = forced
      ? categorical.includes(column)
      : ["text", "empty"].includes(kindOf(table, column));
    const found = (isText ? textColumn : numericColumn)(table, column, forced, notes);
    if (typeof found !== "string") inputs.push(found);
    else {
      leftOut.push({ name: column, reason: found });
      notes.push(`Left out ${quoted(column)}: ${found}.`);
    }
  }
  if (inputs.length === 0)
    throw new DataError(
      [`${table.source} has no column to predict ${quoted(name)} from.`, ...notes].join(" "),
    );
  return { table, inputs, target: { name, ...(classes && { classes }) }, leftOut, notes };
}
