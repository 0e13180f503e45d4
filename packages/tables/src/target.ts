// The column to predict: which rows have it, and whether it holds amounts or classes.
import { DataError, type Task } from "@fsvi/model";
import { sortedClasses } from "@fsvi/model/internal";
import { isNumber } from "./cells/numbers";
import { isBlank, isMissing, wordOf } from "./cells/text";
import { requireWithin } from "./limits";
import { kindOf, numbersOf } from "./readings";
import { quoted, type Table } from "./table";

/** The rows whose cell in the target column is not missing, and a note if there were others. */
export function withTarget(table: Table, target: string): { table: Table; notes: string[] } {
  const lacks = kindOf(table, target) === "number" ? isBlank : isMissing;
  const kept: number[] = [];
  table.cells(target).forEach((cell, row) => lacks(cell) || kept.push(row));
  if (kept.length === 0)
    throw new DataError(`${table.source} has no rows with a value in ${quoted(target)}.`);
  const dropped = table.rowCount - kept.length;
  if (dropped === 0) return { table, notes: [] };
  return {
    table: table.select(kept),
    notes: [`Left out ${dropped} of ${table.rowCount} rows that have no ${quoted(target)}.`],
  };
}

/** What makes two labels one class. Numbered classes go by value, so that 1 and 1.0 are one. */
export function classKey(classes: readonly string[]): (cell: string) => string | number {
  const byValue = classes.every(isNumber);
  return (cell) => (byValue && isNumber(cell) ? Number(cell) : wordOf(cell));
}

/** The distinct labels, each as it is first spelled. */
function classesOf(cells: readonly string[]): string[] {
  const distinct = [...new Set(cells)];
  const keyOf = classKey(distinct);
  const spellings = new Map(distinct.toReversed().map((cell) => [keyOf(cell), cell.normalize()]));
  return sortedClasses([...spellings.keys()]).map((key) => spellings.get(key as string) as string);
}

/** A note if two values differ only in case, width or a final stop. They may be one, but only the user knows. */
export function lookalikes(column: string, words: Iterable<string>): string[] {
  const seen = new Map<string, string>();
  for (const word of words) {
    const plain = word.normalize("NFKC").toLowerCase().replace(/\.$/, "");
    const other = seen.get(plain);
    if (other !== undefined)
      return [
        `In ${quoted(column)}, ${quoted(other)} and ${quoted(word)} count as different values.`,
      ];
    seen.set(plain, word);
  }
  return [];
}

const MAX_CODES = 20;

function areCodes(values: Float64Array): boolean {
  const distinct = new Set<number>();
  if (values.some((value) => distinct.add(value).size > MAX_CODES)) return false;
  const { size } = distinct;
  const counted = [...distinct].every(
    (value) => Number.isInteger(value) && value >= 0 && value < size,
  );
  return size >= 2 && values.length >= 3 * size && (counted || size === 2);
}

/** The classes of a target, or nothing if it holds amounts. */
export function targetClasses(
  table: Table,
  name: string,
  task: Task | undefined,
  notes: string[],
): string[] | undefined {
  const kind = kindOf(table, name);
  if (task === "regression" || (!task && kind === "number")) {
    const { values, note } = numbersOf(table, name);
    if (note) notes.push(`In ${quoted(name)}, ${note}.`);
    if (task || !areCodes(values)) return undefined;
  }
  if (!task && kind === "date")
    throw new DataError(
      `${table.source}: ${quoted(name)} holds dates, which cannot be predicted. Choose another target.`,
    );
  const classes = classesOf(table.cells(name));
  if (!task && kind === "number")
    notes.push(
      `Took the ${classes.length} values of ${quoted(name)} as classes. If they are amounts, set the task to regression.`,
    );
  requireWithin(
    "classes",
    classes.length,
    `${table.source}: ${quoted(name)}`,
    "Group them, or choose another target or task.",
  );
  if (classes.length < 2)
    throw new DataError(
      `${table.source}: ${quoted(name)} has only one class, ${quoted(classes[0])}.`,
    );
  notes.push(...lookalikes(name, classes));
  return classes;
}
