// Task sequences for continual learning, and the standard benchmarks.
import { DataError } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import type { LabelledData } from "@fsvi/tables";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import type { ImageData } from "../images/catalog";
import { permutePixels } from "../images/shifts";
import { parseSeedOption, seedField } from "../options";

/** One task. Its rows are made when they are asked for, so that a long sequence is never all in memory. */
export interface SequenceTask {
  /** Its name, which is distinct within its sequence. */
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

/** The training and test parts of an image set. */
export interface ImageParts {
  /** The training images. */
  readonly train: ImageData;
  /** The test images. */
  readonly test: ImageData;
}

function selectClasses({ x, y, task }: ImageData, classes: readonly number[]): ImageData {
  const rows = [...y.keys()].filter((row) => classes.includes(y[row]));
  if (rows.length === 0)
    throw new DataError(`No image has one of the classes ${classes.join(", ")}.`);
  return { x: T.gather(x, rows), y: rows.map((row) => y[row]), task };
}

/** A task for each named group of classes, as in split MNIST. Each has its own head. */
export function splitSequence(
  { train, test }: ImageParts,
  groups: ReadonlyMap<string, readonly number[]>,
): TaskSequence {
  const tasks = [...groups].map(([name, classes]) => ({
    name,
    train: () => selectClasses(train, classes),
    test: () => selectClasses(test, classes),
  }));
  return { tasks, heads: "each" };
}

const permutedSchema = z.strictObject({ tasks: z.int().positive().default(10), seed: seedField });

/** The same images in every task, each time under another permutation of the pixels. All tasks share one head. */
export function permutedSequence(
  { train, test }: ImageParts,
  options?: {
    /** How many tasks to make. Defaults to 10. */
    tasks?: number;
    /** Decides the permutations. Defaults to 0. */
    seed?: number;
  },
): TaskSequence {
  const { tasks: taskCount, seed } = parseOptions("permutedSequence", permutedSchema, options);
  const tasks = Array.from({ length: taskCount }, (_, i) => {
    const permute = (data: ImageData) => ({
      ...data,
      x: permutePixels(data.x, seed * taskCount + i),
    });
    return { name: `${i + 1}`, train: () => permute(train), test: () => permute(test) };
  });
  return { tasks, heads: "one" };
}

/** For each task, the means and standard deviations of its two classes along the two axes. */
// prettier-ignore
const CLUSTERS = [
  { means: [[0, 0.2], [0.45, 0]], deviations: [[0.08, 0.22], [0.08, 0.16]] },
  { means: [[0.6, 0.9], [0.7, 0.45]], deviations: [[0.24, 0.08], [0.16, 0.08]] },
  { means: [[1.3, 0.4], [1, 0.1]], deviations: [[0.04, 0.2], [0.06, 0.16]] },
  { means: [[1.6, -0.1], [1.7, -0.4]], deviations: [[0.16, 0.05], [0.24, 0.05]] },
  { means: [[2, 0.3], [2.3, 0.1]], deviations: [[0.05, 0.16], [0.05, 0.22]] },
];

const POINTS_PER_CLUSTER = 2000;

/** Five pairs of Gaussian clusters in the plane, with 2,000 points in each and as many to test on (Pan et al., 2020). All tasks share one head. */
export function toyGaussians(options?: {
  /** Decides the points. Defaults to 0. */
  seed?: number;
}): TaskSequence {
  const key = T.randomKey(parseSeedOption("toyGaussians", options));
  const y = Array.from({ length: 2 * POINTS_PER_CLUSTER }, (_, row) => row % 2);
  const tasks = CLUSTERS.map(({ means, deviations }, i) => {
    const mean = T.gather(T.tensor(means), y);
    const deviation = T.gather(T.tensor(deviations), y);
    const samplePoints = (pointKey: T.Key): LabelledData => ({
      x: T.add(mean, T.mul(deviation, T.randomNormal(pointKey, mean.shape))),
      y,
      task: "classification",
    });
    const [trainKey, testKey] = T.splitKey(T.foldIn(key, i));
    return {
      name: `${i + 1}`,
      train: () => samplePoints(trainKey),
      test: () => samplePoints(testKey),
    };
  });
  return { tasks, heads: "one" };
}
