// Decides what each column is. This looks at the whole table, but takes no statistics from it.
import { DataError, OptionError, type Task } from "@fsvi/model";
import { sortedClasses } from "@fsvi/model/internal";
import { SizeLimitError } from "@fsvi/tensor-core";
import { isMissing, isNumber, numbersOf, resemblesNumber } from "./cells";
import { cellsOf, quoted, selectRows, type Table } from "./table";

/** Says which columns to use, and how. */
export interface LayoutOptions {
  /** The column to predict. Defaults to the last. */
  target?: string;
  /** Defaults to classification for text, for two values, and for the whole numbers 0 to K − 1 up to K = 20. */
  task?: Task;
  /** Columns to leave out. */
  ignore?: readonly string[];
  /** Columns to read as categories even if they hold numbers. */
  categorical?: readonly string[];
}

/** The roles of a table's columns. */
export interface Layout {
  /** The rows that have a target. */
  readonly table: Table;
  /** The columns to predict from. */
  readonly inputs: readonly { readonly name: string; readonly kind: "number" | "category" }[];
  /** The column to predict. Only classification has `classes`. */
  readonly target: { readonly name: string; readonly classes?: readonly string[] };
  /** What was left out or guessed, for the user to see. */
  readonly notes: readonly string[];
}

const MAX_CATEGORIES = 200;

/** Fewer rows than this can all differ by chance. */
const MIN_IDENTIFIER_ROWS = 20;

const present = (table: Table, column: string) =>
  cellsOf(table, column).filter((cell) => !isMissing(cell));

/** A column that is mostly numbers is numeric, so a stray word in it is an error and not a category. */
function holdsNumbers(table: Table, column: string): boolean {
  const cells = present(table, column);
  if (2 * cells.filter((cell) => isNumber(cell) || resemblesNumber(cell)).length <= cells.length)
    return false;
  numbersOf(table, column);
  return true;
}

/** The rows whose cell in the target column is not missing, and a note if there were others. */
export function withTarget(table: Table, target: string): { table: Table; notes: string[] } {
  const kept = cellsOf(table, target).flatMap((cell, row) => (isMissing(cell) ? [] : row));
  if (kept.length === 0)
    throw new DataError(`${table.source} has no rows with a value in ${quoted(target)}.`);
  const dropped = table.rows.length - kept.length;
  return {
    table: selectRows(table, kept),
    notes: dropped
      ? [`Left out ${dropped} of ${table.rows.length} rows that have no ${quoted(target)}.`]
      : [],
  };
}

/** The distinct labels. If all are numbers they go by value, so that 1 and 1.0 are one class. */
function classesOf(cells: readonly string[]): string[] {
  if (!cells.every(isNumber))
    return sortedClasses(cells.map((cell) => cell.normalize())) as string[];
  const spellings = new Map(cells.toReversed().map((cell) => [Number(cell), cell]));
  return [...spellings].sort(([a], [b]) => a - b).map(([, cell]) => cell);
}

/** A note if two values differ only in case, width or a final stop. They may be one, but only the user knows. */
function lookalikes(column: string, cells: readonly string[]): string[] {
  const seen = new Map<string, string>();
  for (const cell of new Set(cells.map((text) => text.normalize()))) {
    const plain = cell.normalize("NFKC").toLowerCase().replace(/\.$/, "");
    const other = seen.get(plain);
    if (other !== undefined)
      return [
        `In ${quoted(column)}, ${quoted(other)} and ${quoted(cell)} count as different values.`,
      ];
    seen.set(plain, cell);
  }
  return [];
}

function targetOf(
  table: Table,
  name: string,
  task: Task | undefined,
  notes: string[],
): Layout["target"] {
  if (task === "regression") return (numbersOf(table, name), { name });
  const classes = classesOf(cellsOf(table, name));
  if (!task && holdsNumbers(table, name)) {
    const codes = classes.length <= 20 && classes.every((label, i) => Number(label) === i);
    if (
      classes.length < 2 ||
      table.rows.length < 3 * classes.length ||
      !(codes || classes.length === 2)
    )
      return { name };
    notes.push(
      `Took the ${classes.length} values of ${quoted(name)} as classes. If they are amounts, set the task to regression.`,
    );
  }
  if (classes.length > MAX_CATEGORIES) {
    throw new SizeLimitError(
      `${table.source}: ${quoted(name)} has ${classes.length} classes, and the limit is ${MAX_CATEGORIES}. Group them, or choose another target or task.`,
    );
  }
  if (classes.length < 2)
    throw new DataError(
      `${table.source}: ${quoted(name)} has only one class, ${quoted(classes[0])}.`,
    );
  notes.push(...lookalikes(name, classes));
  return { name, classes };
}

/** Finds the target, the task and the kind of each input. */
export function inferLayout(source: Table, options: LayoutOptions = {}): Layout {
  const {
    target: name = source.columns[source.columns.length - 1],
    task,
    ignore = [],
    categorical = [],
  } = options;
  if (task && task !== "regression" && task !== "classification") {
    throw new OptionError(`The task is regression or classification, not ${quoted(task)}.`);
  }
  for (const column of [...ignore, ...categorical]) cellsOf(source, column);
  const { table, notes } = withTarget(source, name);
  const target = targetOf(table, name, task, notes);

  const inputs = table.columns.flatMap((column): Layout["inputs"] => {
    if (column === name || ignore.includes(column)) return [];
    const leaveOut = (reason: string) => (notes.push(`Left out ${quoted(column)}: ${reason}.`), []);
    const [cells, forced] = [present(table, column), categorical.includes(column)];
    if (cells.length === 0) return leaveOut("it is empty");
    if (!forced && holdsNumbers(table, column)) return [{ name: column, kind: "number" }];
    const distinct = new Set(cells).size;
    if (!forced && distinct === cells.length && distinct >= MIN_IDENTIFIER_ROWS) {
      return leaveOut("its text differs in every row. If it is a date, write it as a number");
    }
    if (distinct <= MAX_CATEGORIES) {
      notes.push(...lookalikes(column, cells));
      return [{ name: column, kind: "category" }];
    }
    throw new SizeLimitError(
      `${table.source}: ${quoted(column)} has ${distinct} categories, and the limit is ${MAX_CATEGORIES}. Group them, or ignore the column.`,
    );
  });
  if (inputs.length === 0) {
    throw new DataError(
      [`${table.source} has no column to predict ${quoted(name)} from.`, ...notes].join(" "),
    );
  }
  return { table, inputs, target, notes };
}
