import {
  DataError,
  type FitOptions,
  type Learner,
  type Posterior,
  type Progress,
} from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import type { LabelledData } from "@fsvi/tables";
import { z } from "zod";
import { score } from "../metrics/posterior";
import type { RegressionScores } from "../metrics/regression";
import { average } from "../metrics/summary";
import { protocolFields } from "../options";
import type { TaskSequence } from "./sequence";

/** The summary metrics of continual learning (Lopez-Paz and Ranzato, 2017; Pan et al., 2020). */
export interface Transfer {
  /** The mean score over all tasks, after learning the last. */
  readonly final: number;
  /** Backward transfer: the mean change in a task's score between learning it and the end. It needs two tasks. */
  readonly backward?: number;
  /** Forward transfer: the mean gain on a task just learned over a learner that saw only that task. The first task is left out. */
  readonly forward?: number;
}

/**
 * Computes the final score and the backward and forward transfer from a matrix of scores.
 *
 * @param matrix - Row i has the scores on tasks 0 to i, after learning task i.
 * @param alone - The score on each task of a learner that saw no other.
 */
export function transfer(
  matrix: readonly (readonly number[])[],
  alone?: readonly number[],
): Transfer {
  const taskCount = matrix.length;
  const isTriangular = matrix.every((row, i) => row.length === i + 1);
  if (taskCount === 0 || !isTriangular || (alone && alone.length !== taskCount))
    throw new DataError(
      "transfer needs i + 1 scores in row i of the matrix, and one score alone for each row.",
    );
  const finalScores = matrix[taskCount - 1];
  if (taskCount === 1) return { final: finalScores[0] };
  const justLearned = matrix.map((row, i) => row[i]);
  const final = average(finalScores);
  const backward = average(justLearned.slice(0, -1).map((value, i) => finalScores[i] - value));
  if (!alone) return { final, backward };
  const forward = average(justLearned.map((value, i) => value - alone[i]).slice(1));
  return { final, backward, forward };
}

/** Options of {@link runSequence}. */
export interface SequenceOptions extends Omit<FitOptions, "onProgress"> {
  /** Whether to learn each task alone as well, for the forward transfer. That doubles the time. Defaults to true. */
  forward?: boolean;
  /** Called as each task is learned. `task` counts from 0. */
  onProgress?: (progress: Progress & { task: number }) => void;
}

/** One learner on one sequence. */
export interface SequenceRun extends Transfer {
  /** The metric of the scores: accuracy for classification, and RMSE for regression. */
  readonly metric: "accuracy" | "rmse";
  /** Row i has the scores on tasks 0 to i, after learning task i. */
  readonly matrix: readonly (readonly number[])[];
  /** The learner after each task. */
  readonly stages: readonly Learner[];
  /** The wall time of learning the sequence. */
  readonly seconds: number;
}

const schema = z.strictObject({ ...protocolFields, forward: z.boolean().default(true) });

/** The RMSE or the accuracy. A label that the learner has not met counts as a wrong answer, and does not throw. */
function scoreTask(posterior: Posterior, test: LabelledData): number {
  if (posterior.task === "regression") return (score(posterior, test) as RegressionScores).rmse;
  const predictedLabels = posterior.predict(test.x).label;
  return average(predictedLabels.map((label, i) => Number(label === test.y[i])));
}

/** Trains a learner on the tasks in turn, and after each task scores it on all the tasks so far. */
export async function runSequence(
  learner: Learner,
  { tasks, heads }: TaskSequence,
  options?: SequenceOptions,
): Promise<SequenceRun> {
  const { forward, seed, signal } = parseOptions("runSequence", schema, options);
  if (tasks.length === 0) throw new DataError("The sequence has no tasks.");
  const headNames = tasks.map(({ name }) => (heads === "each" ? name : undefined));
  const testSets: LabelledData[] = [];
  const scoreLearner = (trained: Learner, task: number) =>
    scoreTask(trained.posterior(headNames[task]), testSets[task]);

  const stages: Learner[] = [];
  const matrix: number[][] = [];
  const aloneScores: number[] = [];
  let seconds = 0;
  for (const [index, task] of tasks.entries()) {
    const data = task.train();
    const learnOptions = {
      seed,
      signal,
      head: headNames[index],
      onProgress: (progress: Progress) => options?.onProgress?.({ ...progress, task: index }),
    };
    const previous = stages.at(-1) ?? learner;
    const start = performance.now();
    const stage = await previous.learn(data, learnOptions);
    seconds += (performance.now() - start) / 1000;
    stages.push(stage);
    testSets.push(task.test());
    matrix.push(testSets.map((_, seenTask) => scoreLearner(stage, seenTask)));

    if (!forward) continue;
    // The first task has been learned alone already.
    if (index === 0) aloneScores.push(matrix[0][0]);
    else aloneScores.push(scoreLearner(await learner.learn(data, learnOptions), index));
  }
  const metric = testSets[0].task === "classification" ? "accuracy" : "rmse";
  return {
    metric,
    matrix,
    stages,
    seconds,
    ...transfer(matrix, forward ? aloneScores : undefined),
  };
}
