// The column to predict: which rows have it, and whether the task is regression or classification.
import { DataError, type Task } from "@fsvi/model";
import { findClasses } from "@fsvi/model/internal";
import { isPlainNumber } from "./cells/numbers";
import { isMissing, isMissingNumeric, normalizeText } from "./cells/text";
import { inferKind, parseNumberColumn } from "./columns";
import { checkLimit } from "./limits";
import { foldCase, quote, type Table } from "./table";

/** Keeps the rows that have a target, with a note if there were others. */
export function dropMissingTargets(
  table: Table,
  target: string,
): { table: Table; notes: string[] } {
  const isMissingTarget = inferKind(table, target) === "number" ? isMissingNumeric : isMissing;
  const kept: number[] = [];
  table.cells(target).forEach((cell, row) => {
    if (!isMissingTarget(cell)) kept.push(row);
  });
  if (kept.length === 0)
    throw new DataError(`${table.source} has no rows with a value in ${quote(target)}.`);
  const droppedCount = table.rowCount - kept.length;
  if (droppedCount === 0) return { table, notes: [] };
  return {
    table: table.select(kept),
    notes: [`Left out ${droppedCount} of ${table.rowCount} rows that have no ${quote(target)}.`],
  };
}

/** Gives a function under which the labels of one class are equal. Numeric labels go by value, so 1 and 1.0 are one class. */
export function createClassKey(classes: readonly string[]): (cell: string) => string | number {
  const areNumeric = classes.every(isPlainNumber);
  return (cell) => (areNumeric && isPlainNumber(cell) ? Number(cell) : normalizeText(cell));
}

/** The distinct classes in sorted order, each as it is first spelled. */
function listClasses(cells: readonly string[]): string[] {
  const labels = [...new Set(cells)];
  const classKey = createClassKey(labels);
  const spellings = new Map(
    labels.toReversed().map((label) => [classKey(label), label.normalize()]),
  );
  return findClasses([...spellings.keys()]).map((key) => spellings.get(key as string) as string);
}

/** A note if two values differ only in case, character width or a final full stop. Only the user knows whether they are one. */
export function noteSimilarValues(column: string, values: Iterable<string>): string[] {
  const seen = new Map<string, string>();
  for (const value of values) {
    const folded = foldCase(value).replace(/\.$/, "");
    const similar = seen.get(folded);
    if (similar !== undefined)
      return [
        `In ${quote(column)}, ${quote(similar)} and ${quote(value)} count as different values.`,
      ];
    seen.set(folded, value);
  }
  return [];
}

const MAX_CLASS_CODES = 20;
const MIN_ROWS_PER_CODE = 3;

/** Whether numbers look like class labels: any two values, or the integers 0 to K − 1, with a few rows for each on average. */
function areClassCodes(values: Float64Array): boolean {
  const distinct = new Set<number>();
  for (const value of values) {
    distinct.add(value);
    if (distinct.size > MAX_CLASS_CODES) return false;
  }
  const { size } = distinct;
  if (size < 2 || values.length < MIN_ROWS_PER_CODE * size) return false;
  const isIndex = (value: number) => Number.isInteger(value) && value >= 0 && value < size;
  return size === 2 || [...distinct].every(isIndex);
}

/** The classes of a target, or undefined for regression. Without a `task`, the cells decide. */
export function inferClasses(
  table: Table,
  target: string,
  task: Task | undefined,
  notes: string[],
): string[] | undefined {
  const subject = `${table.source}: ${quote(target)}`;
  const kind = inferKind(table, target);
  if (!task && kind === "date")
    throw new DataError(
      `${subject} holds dates, which cannot be predicted. Choose another target.`,
    );

  const mayBeCodes = !task && kind === "number";
  if (task === "regression" || mayBeCodes) {
    const { values, note } = parseNumberColumn(table, target);
    if (note) notes.push(`In ${quote(target)}, ${note}.`);
    if (task === "regression" || !areClassCodes(values)) return undefined;
  }

  const classes = listClasses(table.cells(target));
  if (mayBeCodes)
    notes.push(
      `Took the ${classes.length} values of ${quote(target)} as classes. If they are amounts, set the task to regression.`,
    );
  checkLimit("classes", classes.length, subject);
  if (classes.length < 2)
    throw new DataError(`${subject} has only one class, ${quote(classes[0])}.`);
  notes.push(...noteSimilarValues(target, classes));
  return classes;
}
