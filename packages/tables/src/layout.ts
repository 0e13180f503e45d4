// Infers the role and the kind of each column. It looks at the whole table, but takes no statistics from it.
import { DataError, OptionError, type Task } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { z } from "zod";
import { isMissing, normalizeText } from "./cells/text";
import { inferKind, parseDateColumn, parseNumberColumn } from "./columns";
import { checkLimit, LIMITS } from "./limits";
import { asSheetView, findColumn, quote, type Table } from "./table";
import { dropMissingTargets, inferClasses, noteSimilarValues } from "./target";

/** Says which columns to use, and how. */
export interface LayoutOptions {
  /** The column to predict. Defaults to the last. */
  target?: string;
  /**
   * "regression" or "classification". Defaults to classification for text, for two values, and for the whole numbers
   * 0 to K − 1 up to K = 20, and otherwise to regression.
   */
  task?: Task;
  /** Columns to leave out. Defaults to none. */
  ignore?: readonly string[];
  /** Columns to read as categories, whatever they hold. Defaults to none. */
  categorical?: readonly string[];
  /** Columns to read as numbers or dates, even if they look like identifiers or text. Defaults to none. */
  numeric?: readonly string[];
}

/** A column to predict from. */
export interface InputColumn {
  /** Its name, as in the header. */
  readonly name: string;
  /** How its cells are read. */
  readonly kind: "number" | "date" | "category";
  /** How many of them are missing. */
  readonly missing: number;
  /** How many categories it has, if it is categorical. */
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

const columnNames = z.array(z.string()).default([]);

const schema = z.strictObject({
  target: z.string().optional(),
  task: z.enum(["regression", "classification"]).optional(),
  ignore: columnNames,
  categorical: columnNames,
  numeric: columnNames,
});

/** Checks the options, and spells each column that they name as the header does. */
function resolveOptions(table: Table, options?: LayoutOptions) {
  const parsed = parseOptions("inferLayout", schema, options);
  const resolveName = (name: string) => table.columns[findColumn(table, name)];
  const target = resolveName(parsed.target ?? table.columns[table.columns.length - 1]);
  const ignore = parsed.ignore.map(resolveName);
  const categorical = parsed.categorical.map(resolveName);
  const numeric = parsed.numeric.map(resolveName);
  const conflict = numeric.find((name) => categorical.includes(name));
  if (conflict !== undefined)
    throw new OptionError(`${quote(conflict)} cannot be both numeric and categorical.`);
  return { target, task: parsed.task, ignore, categorical, numeric };
}

/** A column that is no input, and why. */
type UnusedColumn = Layout["leftOut"][number];

/** Fewer rows than this can all differ by chance, so they are identifiers only if the column's name says so. */
const MIN_IDENTIFIER_ROWS = 20;

const CAMEL_CASE_ID = /[a-z]I[dD]$/;
const ID_WORD = /(^|[\s_.-])(id|uuid)$|^id[\s_.-]/i;
/** The last two are what the row numbers of R and pandas come to be called. */
const ROW_NUMBER_NAME = /^(index|idx|row|rowid|rownames|#|no\.?|nr\.?|column 1|unnamed: \d+)$/i;

const isIdentifierName = (name: string) =>
  CAMEL_CASE_ID.test(name) || ID_WORD.test(name) || ROW_NUMBER_NAME.test(name);

const areDistinctIntegers = (values: Float64Array) =>
  values.every(Number.isInteger) && new Set(values).size === values.length;

/** @param isForced - Whether the user chose the column's kind, so that it is kept even if it looks like an identifier. */
function inspectNumericColumn(
  table: Table,
  name: string,
  isForced: boolean,
  notes: string[],
): InputColumn | UnusedColumn {
  const kind = inferKind(table, name) === "date" ? "date" : "number";
  const { values, note } =
    kind === "date" ? parseDateColumn(table, name) : parseNumberColumn(table, name);
  const missing = values.reduce((count, value) => count + Number(Number.isNaN(value)), 0);
  if (missing === values.length) return { name, reason: "it is empty" };
  if (!isForced && kind === "number" && isIdentifierName(name) && areDistinctIntegers(values))
    return {
      name,
      reason: "it numbers the rows. If it means something, make it numeric (--numeric)",
    };
  if (note) notes.push(`In ${quote(name)}, ${note}.`);
  return { name, kind, missing };
}

function isTextIdentifier(name: string, distinctCount: number, cellCount: number): boolean {
  if (distinctCount > LIMITS.categories.max) return distinctCount > 0.9 * cellCount;
  return (
    distinctCount === cellCount && (cellCount >= MIN_IDENTIFIER_ROWS || isIdentifierName(name))
  );
}

/** @param isForced - As for {@link inspectNumericColumn}. */
function inspectTextColumn(
  table: Table,
  name: string,
  isForced: boolean,
  notes: string[],
): InputColumn | UnusedColumn {
  const cells = table.cells(name).filter((cell) => !isMissing(cell));
  if (cells.length === 0) return { name, reason: "it is empty" };
  const categories = new Set([...new Set(cells)].map(normalizeText));
  if (!isForced && isTextIdentifier(name, categories.size, cells.length)) {
    const extent = categories.size < cells.length ? "nearly every" : "every";
    return { name, reason: `its text differs in ${extent} row` };
  }
  checkLimit("categories", categories.size, `${table.source}: ${quote(name)}`);
  notes.push(...noteSimilarValues(name, categories));
  const missing = table.rowCount - cells.length;
  return { name, kind: "category", missing, categories: categories.size };
}

/** Finds the target, the task and the kind of each input. */
export function inferLayout(source: Table, options?: LayoutOptions): Layout {
  const { target, task, ignore, categorical, numeric } = resolveOptions(
    asSheetView(source),
    options,
  );
  const { table, notes: targetNotes } = dropMissingTargets(source, target);
  const notes = [...source.notes, ...targetNotes];
  const classes = inferClasses(table, target, task, notes);

  const inspectColumn = (name: string) => {
    if (categorical.includes(name)) return inspectTextColumn(table, name, true, notes);
    if (numeric.includes(name)) return inspectNumericColumn(table, name, true, notes);
    const kind = inferKind(table, name);
    if (kind === "text" || kind === "empty") return inspectTextColumn(table, name, false, notes);
    return inspectNumericColumn(table, name, false, notes);
  };

  const inputs: InputColumn[] = [];
  const leftOut: UnusedColumn[] = [];
  for (const name of table.columns) {
    if (name === target) continue;
    if (ignore.includes(name)) {
      leftOut.push({ name, reason: "it is ignored" });
      continue;
    }
    const column = inspectColumn(name);
    if ("reason" in column) {
      leftOut.push(column);
      notes.push(`Left out ${quote(name)}: ${column.reason}.`);
    } else {
      inputs.push(column);
    }
  }
  if (inputs.length === 0) {
    const problem = `${table.source} has no column to predict ${quote(target)} from.`;
    throw new DataError([problem, ...notes].join(" "));
  }
  return { table, inputs, target: { name: target, ...(classes && { classes }) }, leftOut, notes };
}
