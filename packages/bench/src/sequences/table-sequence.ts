// Cuts a table into a sequence of tasks.
import { DataError, type Label, OptionError } from "@fsvi/model";
import { findClasses } from "@fsvi/model/internal";
import { encodeData, fitEncoder, type LabelledData, type Layout, type Table } from "@fsvi/tables";
import { cellError, isMissing, quote } from "@fsvi/tables/internal";
import { SizeLimitError } from "@fsvi/tensor-core";
import { parseSeedOption } from "../options";
import { standardSplits } from "../protocols/splits";
import type { TaskSequence } from "./sequence";

const MAX_TASKS = 100;
const MIN_TASK_ROWS = 10;

/**
 * Lists only the classes that the rows have, so that a learner meets the others when they first appear. Rows of a
 * single class keep the whole list, since a classifier needs two.
 */
export function dropAbsentClasses(data: LabelledData): LabelledData {
  if (data.task !== "classification") return data;
  const present = new Set<Label>(data.y);
  const classes = (data.classes ?? findClasses(data.y)).filter((label) => present.has(label));
  return classes.length > 1 ? { ...data, classes } : data;
}

/** The rows of each task, by the task's name in `column`. */
function groupRowsByTask(table: Table, column: string): Map<string, number[]> {
  const groups = new Map<string, number[]>();
  for (const [row, name] of table.cells(column).entries()) {
    if (isMissing(name)) throw cellError(table, row, column, "names no task.");
    const rows = groups.get(name) ?? [];
    rows.push(row);
    groups.set(name, rows);
  }
  if (groups.size > MAX_TASKS)
    throw new SizeLimitError(
      `${table.source}: ${quote(column)} names ${groups.size} tasks, and the limit is ${MAX_TASKS}. Group them.`,
    );
  return groups;
}

/**
 * A task for each value in a column, in the order in which they first appear, with a tenth of its rows to test on. The
 * column is not used as an input. All tasks share one head.
 */
export function tableSequence(
  layout: Layout,
  column: string,
  options?: {
    /** Decides which rows of each task are for testing. Defaults to 0. */
    seed?: number;
  },
): TaskSequence {
  const seed = parseSeedOption("tableSequence", options);
  const { table, target } = layout;
  if (column === target.name)
    throw new OptionError(`${quote(column)} cannot be both the target and the task column.`);
  const splits = [...groupRowsByTask(table, column)].map(([name, rows]) => {
    if (rows.length < MIN_TASK_ROWS)
      throw new DataError(
        `${table.source}: the task ${quote(name)} has ${rows.length} rows, and needs ${MIN_TASK_ROWS}.`,
      );
    const [{ train, test }] = standardSplits(rows.length, { splits: 1, seed });
    return { name, train: train.map((i) => rows[i]), test: test.map((i) => rows[i]) };
  });

  const inputs = layout.inputs.filter(({ name }) => name !== column);
  if (inputs.length === 0)
    throw new DataError(`${table.source} has no input besides ${quote(column)}.`);
  const training = table.select(splits.flatMap(({ train }) => train));
  const encoder = fitEncoder({ ...layout, inputs }, training);
  const encodeRows = (rows: number[]) =>
    dropAbsentClasses(encodeData(encoder, table.select(rows)).data);
  const tasks = splits.map(({ name, train, test }) => ({
    name,
    train: () => encodeRows(train),
    test: () => encodeRows(test),
  }));
  return { tasks, heads: "one" };
}
