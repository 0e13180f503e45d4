import { type SplitData, standardSplits } from "@fsvi/bench";
import { writeAtomically } from "@fsvi/bench/internal";
import { DataError, type MethodFactory } from "@fsvi/model";
import type { TableOptions } from "../data";
import { openInputs } from "../inputs";
import { runTasks, type Venue } from "../jobs/run";
import { packSplit } from "../jobs/split-bytes";
import { jobsPath, writeStored } from "../jobs/store";
import { comparisonOf, type Study, tasksFor } from "../jobs/study";
import { factories, findMethod } from "../registry";
import { openReport } from "../report/page";
import { publish } from "../results";
import { configureAll, parseSetting } from "../settings";
import { openSubject, type Subject } from "../subject";
import { note, printJson } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends TableOptions, Venue {
  methods?: string;
  reference?: string;
  splits?: number;
  unfamiliar?: string;
  seed: number;
  set?: string[];
  shard?: { index: number; count: number };
  out: string;
  json?: boolean;
}

/** One or two of each family, so that a first comparison takes a minute or two. */
const USUAL = "map,ensemble,mfvi,fsvi,gfsvi,laplace,gp,sghmc";

function chooseMethods({ methods, reference }: Options, subject: Subject): MethodFactory[] {
  const task = subject.classes ? "classification" : "regression";
  const suits = ({ definition }: MethodFactory) => definition.tasks.includes(task);
  const named = (names: string) => names.split(",").map((name) => findMethod(name.trim()));
  const listed =
    methods === "all"
      ? factories.filter(suits)
      : methods === undefined
        ? named(USUAL).filter(suits)
        : named(methods);
  const chosen = [
    ...new Set(reference === undefined ? listed : [...listed, findMethod(reference)]),
  ];
  const unsuited = chosen.find((factory) => !suits(factory));
  if (unsuited)
    throw new DataError(`${unsuited.definition.name} does not do ${task}. See \`fsvi methods\`.`);
  return chosen;
}

async function splitsOf(subject: Subject, splits: number, options: Options): Promise<SplitData[]> {
  const parts: SplitData[] = [];
  for (const split of standardSplits(subject.rows, { splits, seed: options.seed })) {
    const part = subject.split(split);
    const { unfamiliar } = options;
    parts.push({
      ...part,
      unfamiliar:
        unfamiliar === undefined ? undefined : await openInputs(part, unfamiliar, options),
    });
  }
  return parts;
}

export async function run(data: string, options: Options): Promise<void> {
  const subject = await openSubject(data, options);
  const {
    seed,
    unfamiliar,
    shard,
    out,
    splits = subject.layout && !options.reference ? 5 : 1,
  } = options;
  const methods = configureAll(
    chooseMethods(options, subject),
    (options.set ?? []).map(parseSetting),
    { images: !subject.layout },
  );
  const writeReport = await openReport(out);
  note(`${subject.source}: ${subject.description}.`, ...subject.columns, ...subject.notes);

  const parts = await splitsOf(subject, splits, options);
  const reference = methods.find(({ name }) => name === options.reference);
  const { tasks, ...jobs } = tasksFor(methods, parts, { seed, reference });
  const task = subject.classes ? "classification" : "regression";
  const study: Study = {
    about: {
      data: subject.source,
      target: subject.layout?.target.name,
      unfamiliar,
      task,
      splits,
      seed,
    },
    description: subject.description,
    notes: [...subject.notes],
    ...jobs,
  };
  const [example] = parts.splice(0);

  if (shard) {
    await writeAtomically(jobsPath(out, `split-${study.example}.safetensors`), packSplit(example));
    await writeStored(jobsPath(out, "comparison.json"), "fsvi-comparison", study);
  }
  const mine = shard ? tasks.filter((_, i) => i % shard.count === shard.index - 1) : tasks;
  const outcomes = await withProgress((show) => runTasks(mine, options, show));
  if (shard) {
    const failed = [...outcomes.values()].filter((outcome) => "failure" in outcome).length;
    if (options.json) printJson({ ...shard, fits: mine.length, failed, total: tasks.length });
    else
      console.log(
        `Shard ${shard.index} of ${shard.count} has its ${mine.length} of ${tasks.length} fits, of which ${failed} failed. Join the shards with \`fsvi merge\`.`,
      );
    return;
  }

  const comparison = comparisonOf(study, outcomes, example);
  await publish(study, comparison, writeReport, options.json);
  // A default method may rightly refuse a large table. One that was asked for has let the user down.
  if ((options.methods ?? "all") !== "all" && comparison.failures.length > 0) process.exitCode = 1;
}
