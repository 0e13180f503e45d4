import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { formatEstimate } from "@fsvi/bench";
import { checkWritable, writeAtomically } from "@fsvi/bench/internal";
import { OptionError } from "@fsvi/model";
import { appPath } from "../assets";
import { experiments } from "../experiments";
import { type Figure, runExperiment } from "../experiments/experiment";
import { machine } from "../machine";
import { sideBySide } from "../report/panels";
import { note, printJson, printTable, toJson } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options {
  list?: boolean;
  quick?: boolean;
  out?: string;
  seed: number;
  json?: boolean;
}

function figureRows(figures: readonly Figure[]): string[][] {
  const compared = figures.some(({ published }) => published);
  const verdict = (reproduced?: boolean) =>
    reproduced === undefined ? "" : reproduced ? "yes" : "no";
  return [
    ["data", "figure", "ours", ...(compared ? ["published", "reproduced"] : [])],
    ...figures.map(({ dataset, name, ours, published, reproduced }) => [
      dataset,
      name,
      formatEstimate(ours),
      ...(compared ? [published ? formatEstimate(published) : "", verdict(reproduced)] : []),
    ]),
  ];
}

function resultsFolder(): string {
  const manual = appPath("../docs/results");
  return existsSync(manual) ? manual : "fsvi-report";
}

export async function run(
  id: string | undefined,
  { list, quick = false, out, seed, json }: Options,
): Promise<void> {
  if (list) {
    const all = experiments.map(({ id, title, source }) => ({ id, title, source }));
    return json
      ? printJson(all)
      : printTable([["id", "title", "source"], ...all.map((e) => [e.id, e.title, e.source ?? ""])]);
  }
  const experiment = experiments.find((candidate) => candidate.id === id);
  if (!experiment) {
    throw new OptionError(
      `${id === undefined ? "Name an experiment" : `There is no experiment "${id}"`}. There are: ${experiments.map((e) => e.id).join(", ")}.`,
    );
  }
  const path = join(out ?? resultsFolder(), `${id}.json`);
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
    machine: machine(),
    seconds: Math.round((performance.now() - start) / 1000),
    figures,
    picture: panels.length > 0 && !quick ? `${id}.svg` : undefined,
  };

  if (json) printJson(result);
  else printTable(figureRows(figures), 2);
  if (quick) return note("A quick run trains too briefly to be compared, and writes no file.");
  await writeAtomically(path, toJson(result));
  if (result.picture)
    await writeAtomically(join(dirname(path), result.picture), sideBySide(panels).markup);
  note(`Wrote ${path}${result.picture ? ` and ${result.picture}` : ""}.`);
}
