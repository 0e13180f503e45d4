import {
  DataError,
  type FitOptions,
  type Learner,
  type Posterior,
  type Progress,
} from "@fsvi/model";
import type { LabelledData } from "@fsvi/tables";
import { score } from "../metrics/posterior";
import type { RegressionScores } from "../metrics/regression";
import { average } from "../metrics/summary";
import type { SequenceTask, TaskSequence } from "./sequence";

/** What a matrix of scores comes to (Lopez-Paz and Ranzato, 2017; Pan et al., 2020). */
export interface Transfer {
  /** The mean over the tasks, after the last. */
  readonly final: number;
  /** The mean change on a task between learning it and the end. It needs two tasks. */
  readonly backward?: number;
  /** The mean lead on a task just learned, after the first, over a learner that saw it alone. */
  readonly forward?: number;
}

/**
 * @param matrix - Row i has the scores on tasks 0 to i, after learning task i.
 * @param alone - The score on each task of a learner that saw no other.
 */
export function transfer(
  matrix: readonly (readonly number[])[],
  alone?: readonly number[],
): Transfer {
  if (
    matrix.length === 0 ||
    matrix.some((row, i) => row.length !== i + 1) ||
    (alone && alone.length !== matrix.length)
  )
    throw new DataError(
      "transfer needs i + 1 scores in row i of the matrix, and one score alone for each row.",
    );
  const last = matrix[matrix.length - 1];
  const fresh = matrix.map((row, i) => row[i]);
  if (matrix.length === 1) return { final: last[0] };
  return {
    final: average(last),
    backward: average(fresh.slice(0, -1).map((value, i) => last[i] - value)),
    ...(alone && { forward: average(fresh.map((value, i) => value - alone[i]).slice(1)) }),
  };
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
  /** What the scores are. */
  readonly metric: "accuracy" | "rmse";
  /** Row i has the scores on tasks 0 to i, after learning task i. */
  readonly matrix: readonly (readonly number[])[];
  /** The learner after each task. */
  readonly stages: readonly Learner[];
  /** The wall time of learning the sequence. */
  readonly seconds: number;
}

/** A label that the learner has not met is a miss, and no error. */
function scoreOf(posterior: Posterior, test: LabelledData): number {
  if (posterior.task === "regression") return (score(posterior, test) as RegressionScores).rmse;
  return average(posterior.predict(test.x).label.map((label, i) => Number(label === test.y[i])));
}

/** Teaches a learner the tasks in turn, and after each scores it on all so far. */
export async function runSequence(
  learner: Learner,
  { tasks, heads }: TaskSequence,
  options: SequenceOptions = {},
): Promise<SequenceRun> {
  const { forward = true, onProgress, ...fitting } = options;
  if (tasks.length === 0) throw new DataError("The sequence has no tasks.");
  const headOf = ({ name }: SequenceTask) => (heads === "each" ? name : undefined);
  const [stages, matrix, alone, tests]: [Learner[], number[][], number[], LabelledData[]] = [
    [],
    [],
    [],
    [],
  ];
  let seconds = 0;
  for (const [i, task] of tasks.entries()) {
    const data = task.train();
    const teach = (pupil: Learner) =>
      pupil.learn(data, {
        ...fitting,
        head: headOf(task),
        onProgress: (at) => onProgress?.({ ...at, task: i }),
      });
    const start = performance.now();
    stages.push(await teach(stages.at(-1) ?? learner));
    seconds += (performance.now() - start) / 1000;
    tests.push(task.test());
    matrix.push(tests.map((test, j) => scoreOf(stages[i].posterior(headOf(tasks[j])), test)));
    if (forward)
      alone.push(
        i === 0 ? matrix[0][0] : scoreOf((await teach(learner)).posterior(headOf(task)), tests[i]),
      );
  }
  const metric = tests[0].task === "classification" ? "accuracy" : "rmse";
  return { metric, matrix, stages, seconds, ...transfer(matrix, forward ? alone : undefined) };
}
