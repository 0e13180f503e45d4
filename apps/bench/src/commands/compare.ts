import { type SplitData, standardSplits } from "@fsvi/bench";
import { writeAtomically } from "@fsvi/bench/internal";
import { DataError, type MethodFactory, type Support } from "@fsvi/model";
import type { TableOptions } from "../data";
import { splitByGroups } from "../groups";
import { openInputs } from "../inputs";
import { type RunOptions, runTasks } from "../jobs/run";
import { packSplit } from "../jobs/split-bytes";
import { jobsPath, writeStored } from "../jobs/store";
import { assembleComparison, planTasks, type Study, type Task } from "../jobs/study";
import type { Shard } from "../program/flags";
import { factories, findMethod } from "../registry";
import { openReport } from "../report/page";
import { reportComparison } from "../results";
import { configureAll, parseSetting } from "../settings";
import { note, printJson } from "../terminal/output";
import { withProgress } from "../terminal/progress";
import { openTrainingSet, type TrainingSet, withGroups, withSupport } from "../training-set";

interface Options extends TableOptions, RunOptions {
  methods?: string;
  reference?: string;
  splits?: number;
  support?: Support;
  unfamiliar?: string;
  seed: number;
  set?: string[];
  shard?: Shard;
  out: string;
  json?: boolean;
}

/** One or two of each family, so that a first comparison takes a minute or two. */
const DEFAULT_METHODS = "map,ensemble,mfvi,fsvi,gfsvi,laplace,gp,sghmc";

const findMethods = (names: string) => names.split(",").map((name) => findMethod(name.trim()));

/** The methods of --methods and --reference. Naming one that does not support the task is an error. */
function chooseMethods(
  { methods, reference }: Options,
  task: Study["about"]["task"],
): MethodFactory[] {
  const supportsTask = ({ definition }: MethodFactory) => definition.tasks.includes(task);
  let listed: MethodFactory[];
  if (methods === undefined) listed = findMethods(DEFAULT_METHODS).filter(supportsTask);
  else if (methods === "all") listed = factories.filter(supportsTask);
  else listed = findMethods(methods);
  if (reference !== undefined) listed.push(findMethod(reference));

  const unsuited = listed.find((factory) => !supportsTask(factory));
  if (unsuited)
    throw new DataError(`${unsuited.definition.name} does not do ${task}. See \`fsvi methods\`.`);
  return [...new Set(listed)];
}

/** Twice the share of rows in the standard splits, since groups are fewer. */
const GROUP_TEST_SHARE = 0.2;

/** Each split encodes the out-of-distribution inputs with its own encoder. */
async function prepareSplits(
  trainingSet: TrainingSet,
  count: number,
  options: Options,
): Promise<SplitData[]> {
  const splits: SplitData[] = [];
  const { groups } = trainingSet;
  const settings = { splits: count, seed: options.seed };
  const rowSplits = groups
    ? splitByGroups(groups, { ...settings, share: GROUP_TEST_SHARE })
    : standardSplits(trainingSet.rows, settings);
  for (const rows of rowSplits) {
    const split = trainingSet.split(rows);
    const unfamiliar =
      options.unfamiliar === undefined
        ? undefined
        : await openInputs(split, options.unfamiliar, options);
    splits.push({ ...split, unfamiliar });
  }
  return splits;
}

/** Runs one shard's share of the fits, and stores what `fsvi merge` needs to write the report. */
async function runShard(
  shard: Shard,
  study: Study,
  tasks: readonly Task[],
  firstSplit: SplitData,
  options: Options,
): Promise<void> {
  const { out } = options;
  await writeAtomically(jobsPath(out, `split-${study.example}.safetensors`), packSplit(firstSplit));
  await writeStored(jobsPath(out, "comparison.json"), "fsvi-comparison", study);
  const shardTasks = tasks.filter((_, i) => i % shard.count === shard.index - 1);
  const outcomes = await withProgress((show) => runTasks(shardTasks, options, show));
  const failed = [...outcomes.values()].filter((outcome) => "failure" in outcome).length;
  if (options.json)
    return printJson({ ...shard, fits: shardTasks.length, failed, total: tasks.length });
  console.log(
    `Shard ${shard.index} of ${shard.count} has its ${shardTasks.length} of ${tasks.length} fits, of which ${failed} failed. Join the shards with \`fsvi merge\`.`,
  );
}

export async function run(data: string, options: Options): Promise<void> {
  const trainingSet = withSupport(
    withGroups(await openTrainingSet(data, options), options.group),
    options.support,
  );
  const { seed, unfamiliar, shard, out } = options;
  const defaultSplits = trainingSet.layout && !options.reference ? 5 : 1;
  const splitCount = options.splits ?? defaultSplits;
  const task = trainingSet.classes ? "classification" : "regression";
  const methods = configureAll(
    chooseMethods(options, task),
    (options.set ?? []).map(parseSetting),
    { images: !trainingSet.layout },
  );
  const writeReport = await openReport(out);
  note(
    `${trainingSet.source}: ${trainingSet.description}.`,
    ...trainingSet.columns,
    ...trainingSet.notes,
  );

  const splits = await prepareSplits(trainingSet, splitCount, options);
  const reference = methods.find(({ name }) => name === options.reference);
  const { tasks, ...jobs } = planTasks(methods, splits, { seed, reference });
  const study: Study = {
    about: {
      data: trainingSet.source,
      target: trainingSet.layout?.target.name,
      unfamiliar,
      task,
      splits: splitCount,
      seed,
    },
    description: trainingSet.description,
    notes: [...trainingSet.notes],
    ...jobs,
  };
  // The jobs hold packed copies of the splits, so emptying the list frees all but the first.
  const [firstSplit] = splits.splice(0);
  if (shard) return runShard(shard, study, tasks, firstSplit, options);

  const outcomes = await withProgress((show) => runTasks(tasks, options, show));
  const comparison = assembleComparison(study, outcomes, firstSplit);
  await reportComparison(study, comparison, writeReport, options.json);
  // A default method may rightly refuse a large table, so only the failure of a named one is an error.
  const wereNamed = options.methods !== undefined && options.methods !== "all";
  if (wereNamed && comparison.failures.length > 0) process.exitCode = 1;
}
