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
import { describeColumns, exists, openLayout, refuseTableFlags, type TableOptions } from "./data";
import { METRIC_NAMES } from "./leaderboard";
import { note } from "./terminal/output";
import type { ShowProgress } from "./terminal/progress";

export interface SequenceChoice extends TableOptions {
  taskColumn?: string;
  heads?: TaskSequence["heads"];
}

/** What gives the sequence for a seed. */
export async function openSequence(
  name: string,
  options: SequenceChoice,
): Promise<(seed: number) => Promise<TaskSequence>> {
  const { taskColumn, heads, ignore = [] } = options;
  const headed = (sequence: TaskSequence) => ({ ...sequence, heads: heads ?? sequence.heads });
  if (taskColumn !== undefined) {
    const layout = await openLayout(name, { ...options, ignore: [...ignore, taskColumn] });
    note(...describeColumns(layout), ...layout.notes);
    return async (seed) => headed(tableSequence(layout, taskColumn, { seed }));
  }
  if (exists(name) === "file")
    throw new OptionError(
      `Name the column of ${name} that says which task a row is of, with --task-column.`,
    );
  if (!sequenceNames.includes(name))
    throw new FileError(`${name} is neither a file nor one of ${sequenceNames.join(", ")}.`);
  refuseTableFlags(options, `${name} is a named sequence`);
  if (options.task) throw new OptionError(`--task is for tables, but ${name} is a named sequence.`);
  return async (seed) => headed(await loadSequence(name, { seed }));
}

export interface Standing {
  readonly method: string;
  readonly final: Estimate;
  readonly backward?: Estimate;
  readonly forward?: Estimate;
  /** The mean over the seeds. */
  readonly matrix: number[][];
  readonly storedRows: number;
  readonly seconds: number;
  /** The first seed's. */
  readonly example: SequenceRun;
}

export async function standingOf(
  learner: Learner,
  sequences: readonly TaskSequence[],
  seed: number,
  show: ShowProgress,
): Promise<Standing> {
  const runs: SequenceRun[] = [];
  for (const [i, sequence] of sequences.entries()) {
    const label = (task: number) =>
      `${learner.name}, run ${i + 1} of ${sequences.length}, task ${task + 1} of ${sequence.tasks.length}`;
    runs.push(
      await runSequence(learner, sequence, {
        seed: seed + i,
        onProgress: (at) => show(label(at.task), at),
      }),
    );
  }
  const [example] = runs;
  const over = (read: (run: SequenceRun) => number | undefined) =>
    estimate(runs.map(read) as number[]);
  return {
    method: learner.name,
    final: over(({ final }) => final),
    ...(example.matrix.length > 1 && {
      backward: over(({ backward }) => backward),
      forward: over(({ forward }) => forward),
    }),
    matrix: example.matrix.map((row, i) =>
      row.map((_, j) => over(({ matrix }) => matrix[i][j]).mean),
    ),
    storedRows: (example.stages.at(-1) as Learner).storedRows,
    seconds: over(({ seconds }) => seconds).mean,
    example,
  };
}

export function standingsTable(standings: readonly Standing[]): string[][] {
  const shown = (value?: Estimate) => (value ? formatEstimate(value) : "");
  return [
    [
      "method",
      METRIC_NAMES[standings[0].example.metric],
      "backward transfer",
      "forward transfer",
      "stored rows",
      "seconds",
    ],
    ...standings.map(({ method, final, backward, forward, storedRows, seconds }) => [
      method,
      ...[final, backward, forward].map(shown),
      String(storedRows),
      seconds.toFixed(1),
    ]),
  ];
}

export function matrixTable({ method, matrix }: Standing, { tasks }: TaskSequence): string[][] {
  return [
    [`${method}, after`, ...tasks.map(({ name }) => name)],
    ...matrix.map((row, i) => [
      tasks[i].name,
      ...tasks.map((_, j) => row[j]?.toPrecision(3) ?? ""),
    ]),
  ];
}
