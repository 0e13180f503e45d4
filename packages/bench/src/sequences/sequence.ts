// Tasks that come one after another, and the ways to cut data into them.
import { DataError, type Label, OptionError } from "@fsvi/model";
import { sortedClasses } from "@fsvi/model/internal";
import { encodeData, fitEncoder, type LabelledData, type Layout } from "@fsvi/tables";
import { cellError, isMissing, quoted } from "@fsvi/tables/internal";
import * as T from "@fsvi/tensor-core";
import type { ImageData } from "../images/catalog";
import { permutePixels } from "../images/shifts";
import { standardSplits } from "../protocols/splits";

/** One task. Its rows are made when they are asked for, so that a long sequence is never all in memory. */
export interface SequenceTask {
  /** Distinct within its sequence. */
  readonly name: string;
  /** The rows to learn. */
  train(): LabelledData;
  /** The rows to score on. */
  test(): LabelledData;
}

/** Tasks in the order in which they are learned. */
export interface TaskSequence {
  /** The tasks. */
  readonly tasks: readonly SequenceTask[];
  /** Whether all share `one` head, or `each` has its own and is named when it is scored. */
  readonly heads: "one" | "each";
}

/** Both parts of a set of images. */
export interface ImageParts {
  /** To learn from. */
  readonly train: ImageData;
  /** To score on. */
  readonly test: ImageData;
}

function ofClasses({ x, y, task }: ImageData, classes: readonly number[]): ImageData {
  const rows = y.flatMap((label, row) => (classes.includes(label) ? row : []));
  if (rows.length === 0)
    throw new DataError(`No image has one of the classes ${classes.join(", ")}.`);
  return { x: T.gather(x, rows), y: rows.map((row) => y[row]), task };
}

/** A task for each group of classes, by its name. Each has its own head. */
export function splitSequence(
  { train, test }: ImageParts,
  groups: ReadonlyMap<string, readonly number[]>,
): TaskSequence {
  const tasks = [...groups].map(([name, classes]) => ({
    name,
    train: () => ofClasses(train, classes),
    test: () => ofClasses(test, classes),
  }));
  return { tasks, heads: "each" };
}

/** The same images again and again, each time with their pixels shuffled in another way. All share one head. */
export function permutedSequence(
  { train, test }: ImageParts,
  { tasks = 10, seed = 0 }: { tasks?: number; seed?: number } = {},
): TaskSequence {
  if (!Number.isInteger(tasks) || tasks < 1)
    throw new OptionError(`tasks must be a whole number from 1, not ${tasks}.`);
  const shuffled = (data: ImageData, i: number) => () => ({
    ...data,
    x: permutePixels(data.x, seed * tasks + i),
  });
  return {
    tasks: Array.from({ length: tasks }, (_, i) => ({
      name: `${i + 1}`,
      train: shuffled(train, i),
      test: shuffled(test, i),
    })),
    heads: "one",
  };
}

/** Each task's two classes, as the mean and then the deviation along each axis. */
// prettier-ignore
const CLUSTERS = [
  [[0, 0.2, 0.08, 0.22], [0.45, 0, 0.08, 0.16]],
  [[0.6, 0.9, 0.24, 0.08], [0.7, 0.45, 0.16, 0.08]],
  [[1.3, 0.4, 0.04, 0.2], [1, 0.1, 0.06, 0.16]],
  [[1.6, -0.1, 0.16, 0.05], [1.7, -0.4, 0.24, 0.05]],
  [[2, 0.3, 0.05, 0.16], [2.3, 0.1, 0.05, 0.22]],
];

/** Five pairs of clusters in the plane, with 2,000 points in each and as many to test on (Pan et al., 2020). All share one head. */
export function toyGaussians({ seed = 0 }: { seed?: number } = {}): TaskSequence {
  const y = Array.from({ length: 4000 }, (_, row) => row % 2);
  const tasks = CLUSTERS.map((pair, i) => {
    const [mean, deviation] = [0, 2].map((start) =>
      T.gather(T.slice(T.tensor(pair), start, start + 2, 1), y),
    );
    const drawn = (key: T.Key) => (): LabelledData => ({
      x: T.add(mean, T.mul(deviation, T.randomNormal(key, mean.shape))),
      y,
      task: "classification",
    });
    const [train, test] = T.splitKey(T.foldIn(T.randomKey(seed), i)).map(drawn);
    return { name: `${i + 1}`, train, test };
  });
  return { tasks, heads: "one" };
}

const MAX_TASKS = 100;

/** Lists only the classes that its rows have, so that the others come as news. Rows of one class need the others to be told from. */
export function withOwnClasses(data: LabelledData): LabelledData {
  if (data.task !== "classification") return data;
  const present = new Set<Label>(data.y);
  const classes = (data.classes ?? sortedClasses(data.y)).filter((label) => present.has(label));
  return classes.length > 1 ? { ...data, classes } : data;
}

/**
 * A task for each value in a column, in the order in which they first appear, with a tenth of its rows to test on. The
 * column is no input. All share one head.
 */
export function tableSequence(
  layout: Layout,
  column: string,
  { seed = 0 }: { seed?: number } = {},
): TaskSequence {
  const { table, target } = layout;
  if (column === target.name)
    throw new OptionError(`${quoted(column)} cannot be both the target and the task column.`);
  const groups = new Map<string, number[]>();
  table.cells(column).forEach((cell, row) => {
    if (isMissing(cell)) throw cellError(table, row, column, "names no task.");
    (groups.get(cell) ?? groups.set(cell, []).get(cell))?.push(row);
  });
  if (groups.size > MAX_TASKS)
    throw new T.SizeLimitError(
      `${table.source}: ${quoted(column)} names ${groups.size} tasks, and the limit is ${MAX_TASKS}. Group them.`,
    );
  const parts = [...groups].map(([name, rows]) => {
    if (rows.length < 10)
      throw new DataError(
        `${table.source}: the task ${quoted(name)} has ${rows.length} rows, and needs 10.`,
      );
    const [{ train, test }] = standardSplits(rows.length, { splits: 1, seed });
    return { name, train: train.map((i) => rows[i]), test: test.map((i) => rows[i]) };
  });
  const inputs = layout.inputs.filter(({ name }) => name !== column);
  if (inputs.length === 0)
    throw new DataError(`${table.source} has no input besides ${quoted(column)}.`);
  const encoder = fitEncoder(
    { ...layout, inputs },
    table.select(parts.flatMap(({ train }) => train)),
  );
  const encoded = (rows: number[]) => () =>
    withOwnClasses(encodeData(encoder, table.select(rows)).data);
  return {
    tasks: parts.map(({ name, train, test }) => ({
      name,
      train: encoded(train),
      test: encoded(test),
    })),
    heads: "one",
  };
}
