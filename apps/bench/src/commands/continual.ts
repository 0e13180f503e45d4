import type { TaskSequence } from "@fsvi/bench";
import { FsviError } from "@fsvi/tensor-core";
import { findLearner, learners } from "../registry";
import { openReport } from "../report/page";
import { renderSequence } from "../report/sequence";
import {
  evaluateLearner,
  type LearnerSummary,
  openSequence,
  type SequenceOptions,
  tabulateLearners,
  tabulateTaskScores,
} from "../sequences";
import { configureAll, parseSetting } from "../settings";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends SequenceOptions {
  methods?: string;
  runs?: number;
  seed: number;
  set?: string[];
  out: string;
  json?: boolean;
}

const DEFAULT_LEARNERS = "s-fsvi,sfr,replay,finetune";

export async function run(name: string, options: Options): Promise<void> {
  const { methods = DEFAULT_LEARNERS, seed } = options;
  const chosen =
    methods === "all"
      ? learners
      : [...new Set(methods.split(",").map((learnerName) => findLearner(learnerName.trim())))];
  const buildSequence = await openSequence(name, options);
  const sequences: TaskSequence[] = [await buildSequence(seed)];
  const images = sequences[0].tasks[0].test().x.rank > 2;
  const { runs = images ? 1 : 3 } = options;
  const configured = configureAll(chosen, (options.set ?? []).map(parseSetting), { images });
  const writeReport = await openReport(options.out);
  for (let i = 1; i < runs; i++) sequences.push(await buildSequence(seed + i));

  const summaries: LearnerSummary[] = [];
  const failures: { method: string; error: FsviError }[] = [];
  await withProgress(async (show) => {
    for (const learner of configured) {
      try {
        summaries.push(await evaluateLearner(learner, sequences, seed, show));
      } catch (error) {
        if (!(error instanceof FsviError)) throw error;
        failures.push({ method: learner.name, error });
      }
    }
  });
  if (summaries.length === 0) throw failures[0].error;
  const notes = failures.map(({ method, error }) => `${method} failed: ${error.message}`);
  note(...notes);

  const sequence = sequences[0];
  const { metric } = summaries[0].example;
  const bestFirst = metric === "accuracy" ? -1 : 1;
  summaries.sort((a, b) => (a.final.mean - b.final.mean) * bestFirst);
  const results = {
    sequence: name,
    tasks: sequence.tasks.map((task) => task.name),
    heads: sequence.heads,
    runs,
    seed,
    results: summaries.map(({ method, final, backward, forward, matrix, storedRows, seconds }) => ({
      method,
      [metric]: final,
      backwardTransfer: backward,
      forwardTransfer: forward,
      matrix,
      storedRows,
      seconds,
    })),
    failures: failures.map(({ method, error }) => ({
      method,
      error: error.name,
      message: error.message,
    })),
  };
  if (options.json) printJson(results);
  else {
    for (const summary of summaries) {
      printTable(tabulateTaskScores(summary, sequence), 1);
      console.log();
    }
    printTable(tabulateLearners(summaries), 1);
  }
  await writeReport(results, [renderSequence(name, sequence, summaries, { runs, notes })]);
  if (failures.length > 0) process.exitCode = 1;
}
