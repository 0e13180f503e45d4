import type { TaskSequence } from "@fsvi/bench";
import { FsviError } from "@fsvi/tensor-core";
import { findLearner, learners } from "../registry";
import { openReport } from "../report/page";
import { sequenceSection } from "../report/sequence";
import {
  matrixTable,
  openSequence,
  type SequenceChoice,
  type Standing,
  standingOf,
  standingsTable,
} from "../sequences";
import { configureAll, parseSetting } from "../settings";
import { note, printJson, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends SequenceChoice {
  methods?: string;
  runs?: number;
  seed: number;
  set?: string[];
  out: string;
  json?: boolean;
}

const USUAL = "s-fsvi,sfr,replay,finetune";

export async function run(name: string, options: Options): Promise<void> {
  const { methods = USUAL, seed } = options;
  const chosen =
    methods === "all"
      ? learners
      : [...new Set(methods.split(",").map((own) => findLearner(own.trim())))];
  const sequenceAt = await openSequence(name, options);
  const sequences: TaskSequence[] = [await sequenceAt(seed)];
  const images = sequences[0].tasks[0].test().x.rank > 2;
  const { runs = images ? 1 : 3 } = options;
  const configured = configureAll(chosen, (options.set ?? []).map(parseSetting), { images });
  const writeReport = await openReport(options.out);
  for (let i = 1; i < runs; i++) sequences.push(await sequenceAt(seed + i));

  const [standings, failures]: [Standing[], { method: string; error: FsviError }[]] = [[], []];
  await withProgress(async (show) => {
    for (const learner of configured) {
      try {
        standings.push(await standingOf(learner, sequences, seed, show));
      } catch (error) {
        if (!(error instanceof FsviError)) throw error;
        failures.push({ method: learner.name, error });
      }
    }
  });
  if (standings.length === 0) throw failures[0].error;
  const notes = failures.map(({ method, error }) => `${method} failed: ${error.message}`);
  note(...notes);

  const sequence = sequences[0];
  const { metric } = standings[0].example;
  standings.sort((a, b) => (a.final.mean - b.final.mean) * (metric === "accuracy" ? -1 : 1));
  const results = {
    sequence: name,
    tasks: sequence.tasks.map((task) => task.name),
    heads: sequence.heads,
    runs,
    seed,
    results: standings.map(({ method, final, backward, forward, matrix, storedRows, seconds }) => ({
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
    for (const standing of standings) {
      printTable(matrixTable(standing, sequence), 1);
      console.log();
    }
    printTable(standingsTable(standings), 1);
  }
  await writeReport(results, [sequenceSection(name, sequence, standings, { runs, notes })]);
  if (failures.length > 0) process.exitCode = 1;
}
