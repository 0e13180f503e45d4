import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { formatEstimate } from "@fsvi/bench";
import { checkWritable, writeAtomically } from "@fsvi/bench/internal";
import { OptionError } from "@fsvi/model";
import { appPath } from "../assets";
import { experiments } from "../experiments";
import { type Experiment, runExperiment } from "../experiments/experiment";
import type { Figure } from "../experiments/verdict";
import { describeMachine } from "../machine";
import { arrangePanels } from "../report/panels";
import { note, printJson, printTable, toJson } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options {
  list?: boolean;
  quick?: boolean;
  out?: string;
  seed: number;
  json?: boolean;
}

function formatVerdict(reproduced?: boolean): string {
  if (reproduced === undefined) return "";
  return reproduced ? "yes" : "no";
}

function tabulateFigures(figures: readonly Figure[]): string[][] {
  const hasPublished = figures.some(({ published }) => published);

  return [
    ["data", "figure", "ours", ...(hasPublished ? ["published", "reproduced"] : [])],
    ...figures.map(({ dataset, name, ours, published, reproduced }) => [
      dataset,
      name,
      formatEstimate(ours),
      ...(hasPublished
        ? [published ? formatEstimate(published) : "", formatVerdict(reproduced)]
        : []),
    ]),
  ];
}

function defaultResultsFolder(): string {
  const manual = appPath("../docs/results");
  return existsSync(manual) ? manual : "fsvi-report";
}

function listExperiments(json?: boolean): void {
  const all = experiments.map(({ id, title, source }) => ({ id, title, source }));
  if (json) return printJson(all);
  printTable([
    ["id", "title", "source"],
    ...all.map(({ id, title, source = "" }) => [id, title, source]),
  ]);
}

function findExperiment(id: string | undefined): Experiment<object> {
  const experiment = experiments.find((candidate) => candidate.id === id);
  if (experiment) return experiment;
  const problem = id === undefined ? "Name an experiment" : `There is no experiment "${id}"`;
  const ids = experiments.map((candidate) => candidate.id);
  throw new OptionError(`${problem}. There are: ${ids.join(", ")}.`);
}

export async function run(
  id: string | undefined,
  { list, quick = false, out, seed, json }: Options,
): Promise<void> {
  if (list) return listExperiments(json);
  const experiment = findExperiment(id);
  const path = join(out ?? defaultResultsFolder(), `${id}.json`);
  if (!quick) await checkWritable(path);

  const start = performance.now();
  const { figures, panels } = await withProgress((show) =>
    runExperiment(experiment, { quick, seed, show }),
  );
  const { title, source, protocol } = experiment;
  const command = `fsvi reproduce ${id}${quick ? " --quick" : ""}${seed ? ` --seed ${seed}` : ""}`;
  const result = {
    id,
    title,
    source,
    protocol,
    command,
    seed,
    machine: describeMachine(),
    seconds: Math.round((performance.now() - start) / 1000),
    figures,
    picture: panels.length > 0 && !quick ? `${id}.svg` : undefined,
  };

  if (json) printJson(result);
  else printTable(tabulateFigures(figures), 2);
  for (const text of new Set(figures.flatMap((figure) => figure.note ?? []))) note(text);
  if (quick) return note("A quick run trains too briefly to be compared, and writes no file.");
  await writeAtomically(path, toJson(result));
  if (result.picture)
    await writeAtomically(join(dirname(path), result.picture), arrangePanels(panels).markup);
  note(`Wrote ${path}${result.picture ? ` and ${result.picture}` : ""}.`);
}
