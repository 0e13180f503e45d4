// SEQUENCE on the command line, and learners scored on it over several seeds.
import {
  type Estimate,
  estimate,
  formatEstimate,
  runSequence,
  type SequenceRun,
  tableSequence,
  type TaskSequence,
} from "@fsvi/bench";
import { FileError, loadSequence, sequenceNames } from "@fsvi/bench/node";
import { type Learner, OptionError } from "@fsvi/model";
import {
  describeColumns,
  getPathKind,
  openLayout,
  refuseTableFlags,
  type TableOptions,
} from "./data";
import { METRIC_NAMES } from "./leaderboard";
import { note } from "./terminal/output";
import type { ShowProgress } from "./terminal/progress";

export interface SequenceOptions extends TableOptions {
  taskColumn?: string;
  heads?: TaskSequence["heads"];
}

/** Opens a table or a named sequence, and returns a function that builds its tasks for a seed. */
export async function openSequence(
  name: string,
  options: SequenceOptions,
): Promise<(seed: number) => Promise<TaskSequence>> {
  const { taskColumn, heads, ignore = [] } = options;
  const withChosenHeads = (sequence: TaskSequence) => ({
    ...sequence,
    heads: heads ?? sequence.heads,
  });
  if (taskColumn !== undefined) {
    const layout = await openLayout(name, { ...options, ignore: [...ignore, taskColumn] });
    note(...describeColumns(layout), ...layout.notes);
    return async (seed) => withChosenHeads(tableSequence(layout, taskColumn, { seed }));
  }
  if (getPathKind(name) === "file")
    throw new OptionError(
      `Name the column of ${name} that gives each row's task, with --task-column.`,
    );
  if (!sequenceNames.includes(name))
    throw new FileError(`${name} is neither a file nor one of ${sequenceNames.join(", ")}.`);
  refuseTableFlags(options, `${name} is a named sequence`);
  if (options.task) throw new OptionError(`--task is for tables, but ${name} is a named sequence.`);
  return async (seed) => withChosenHeads(await loadSequence(name, { seed }));
}

/** A learner's scores on a sequence, over several seeds. */
export interface LearnerSummary {
  readonly method: string;
  /** The mean score over the tasks, after the last is learned. */
  readonly final: Estimate;
  /** Backward and forward transfer, which need at least two tasks. */
  readonly backward?: Estimate;
  readonly forward?: Estimate;
  /** `matrix[i][j]` is the score on task j after learning task i, averaged over the seeds. */
  readonly matrix: number[][];
  readonly storedRows: number;
  readonly seconds: number;
  /** The first seed's run, which the report draws. */
  readonly example: SequenceRun;
}

export async function evaluateLearner(
  learner: Learner,
  sequences: readonly TaskSequence[],
  seed: number,
  show: ShowProgress,
): Promise<LearnerSummary> {
  const runs: SequenceRun[] = [];
  for (const [i, sequence] of sequences.entries()) {
    const describeTask = (task: number) =>
      `${learner.name}, run ${i + 1} of ${sequences.length}, task ${task + 1} of ${sequence.tasks.length}`;
    runs.push(
      await runSequence(learner, sequence, {
        seed: seed + i,
        onProgress: (progress) => show(describeTask(progress.task), progress),
      }),
    );
  }
  const [example] = runs;
  const estimateOverRuns = (read: (run: SequenceRun) => number | undefined) =>
    estimate(runs.map(read) as number[]);
  const hasTransfer = example.matrix.length > 1;
  return {
    method: learner.name,
    final: estimateOverRuns(({ final }) => final),
    backward: hasTransfer ? estimateOverRuns(({ backward }) => backward) : undefined,
    forward: hasTransfer ? estimateOverRuns(({ forward }) => forward) : undefined,
    matrix: example.matrix.map((row, i) =>
      row.map((_, j) => estimateOverRuns(({ matrix }) => matrix[i][j]).mean),
    ),
    storedRows: (example.stages.at(-1) as Learner).storedRows,
    seconds: estimateOverRuns(({ seconds }) => seconds).mean,
    example,
  };
}

export function tabulateLearners(summaries: readonly LearnerSummary[]): string[][] {
  const formatOptional = (value?: Estimate) => (value ? formatEstimate(value) : "");
  return [
    [
      "method",
      METRIC_NAMES[summaries[0].example.metric],
      "backward transfer",
      "forward transfer",
      "stored rows",
      "seconds",
    ],
    ...summaries.map(({ method, final, backward, forward, storedRows, seconds }) => [
      method,
      ...[final, backward, forward].map(formatOptional),
      String(storedRows),
      seconds.toFixed(1),
    ]),
  ];
}

export function tabulateTaskScores(
  { method, matrix }: LearnerSummary,
  { tasks }: TaskSequence,
): string[][] {
  return [
    [`${method}, after`, ...tasks.map(({ name }) => name)],
    ...matrix.map((row, i) => [
      tasks[i].name,
      ...tasks.map((_, j) => row[j]?.toPrecision(3) ?? ""),
    ]),
  ];
}
