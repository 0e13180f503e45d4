import { createRequire } from "node:module";
import { Command, Option } from "commander";
import {
  addLayoutFlags,
  addReadFlags,
  appendValue,
  createGroupOption,
  createSupportOption,
  parseAngle,
  parseNonNegative,
  parseProbability,
  parseSeconds,
  parseShard,
  wholeNumberParser,
} from "./flags";

/** A command's code is loaded when it runs. */
function lazyAction<Args extends unknown[]>(load: () => Promise<{ run(...args: Args): unknown }>) {
  return async (...args: Args) => {
    const command = await load();
    await command.run(...args);
  };
}

/** Every run's tasks are held in memory at once. */
const MAX_RUNS = 1000;

/** A week, which is as long as the queue keeps a job's data. Far longer leases overflow Node's timers. */
const MAX_LEASE_SECONDS = 7 * 24 * 3600;

// Arguments and flags that several commands share.
const DATA = [
  "<data>",
  "a table (CSV, TSV, JSON, JSON Lines, xlsx, or - for standard input), an idx file, or a name from `fsvi datasets`",
] as const;
const MODEL = ["<model>", "a file written by `fsvi fit`"] as const;
const JSON_FLAG = ["--json", "print JSON"] as const;
const LEVEL = ["--level <p>", "the coverage level of intervals", parseProbability, 0.9] as const;
const SEED = ["--seed <n>", "the random seed", wholeNumberParser(0), 0] as const;
const REPORT_OUT = ["--out <dir>", "where to write the report", "fsvi-report"] as const;
const MODEL_OUT = ["--out <file>", "where to save the model"] as const;
const UNFAMILIAR = [
  "--unfamiliar <data>",
  "out-of-distribution inputs, for the OOD AUROC",
] as const;
const PROFILE = ["--profile", "show where the time goes, operation by operation"] as const;
const HEAD = ["--head <name>", "which output head of a learner to use"] as const;
const SET_EACH = [
  "--set <key=value>",
  "an option for each method that has it, or method.key for one; repeatable",
  appendValue,
] as const;
const WORKERS = [
  "--workers <n>",
  "how many fits to run at once (default: one for each core)",
  wholeNumberParser(1),
] as const;

type Argument = readonly [name: string, description: string];

/** Adds a command that trains on data. */
function addTrainingCommand(fsvi: Command, name: string, argument: Argument = DATA): Command {
  return addLayoutFlags(fsvi.command(name).argument(...argument)).option(...SEED);
}

/** Adds a command that applies a saved model to data. */
function addModelCommand(fsvi: Command, name: string, argument: Argument = DATA): Command {
  return addReadFlags(
    fsvi
      .command(name)
      .argument(...MODEL)
      .argument(...argument)
      .option(...HEAD),
  );
}

function addCompareCommand(fsvi: Command): void {
  addTrainingCommand(fsvi, "compare")
    .description("score methods on the same splits, and write a report")
    .option("--methods <a,b>", "which methods, or all (default: one or two of each family)")
    .addOption(createGroupOption())
    .addOption(createSupportOption("real"))
    .option("--reference <name>", "also score each by its distance from this method, such as nuts")
    .option(
      "--splits <n>",
      "how many 90/10 splits (default: 5, or 1 for images or with a reference)",
      wholeNumberParser(1),
    )
    .option(...UNFAMILIAR)
    .option(...SET_EACH)
    .option(...WORKERS)
    .addOption(
      new Option("--queue <redis://…>", "leave the fits to `fsvi worker`").conflicts("workers"),
    )
    .option("--shard <i/n>", "run only the i-th of n parts, for `fsvi merge` to join", parseShard)
    .option(
      "--out <dir>",
      "where to keep each result as it comes, and write the report",
      "fsvi-report",
    )
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/compare")));
}

function addFitCommand(fsvi: Command): void {
  addTrainingCommand(fsvi, "fit")
    .description("train a model and save it")
    .requiredOption(...MODEL_OUT)
    .option("--method <name>", "a name from `fsvi methods` (default: auto, or laplace with --from)")
    .option("--budget <seconds>", "the time that auto may take (default: 60)", parseSeconds)
    .addOption(
      new Option("--plan <model>", "repeat what auto did for this saved model").conflicts("budget"),
    )
    .option(
      "--conformal",
      "hold out rows, to give intervals or label sets with guaranteed coverage",
    )
    .addOption(
      new Option(
        "--class-conditional",
        "as --conformal, but the label sets cover each class at the level, however rare",
      ).implies({ conformal: true }),
    )
    .addOption(createGroupOption())
    .addOption(createSupportOption("inferred"))
    .option(
      "--calibration-share <p>",
      "the share of rows that --conformal holds out, up to 5,000 rows (default: 0.2)",
      parseProbability,
    )
    .addOption(
      new Option(
        "--learner <name>",
        "train a continual learner from `fsvi methods --learners`, which `fsvi update` can train further",
      ).conflicts(["method", "from", "classConditional", "conformal"]),
    )
    .option(...HEAD)
    .option("--set <key=value>", "an option of the method; repeatable", appendValue)
    .option("--from <model.json>", "start from a trained TensorFlow.js Layers model")
    .option(...PROFILE)
    .action(lazyAction(() => import("../commands/fit")));
}

function addModelCommands(fsvi: Command): void {
  addModelCommand(fsvi, "update")
    .description("update a saved model with new rows, without needing the old ones")
    .requiredOption(...MODEL_OUT)
    .option(...SEED)
    .action(lazyAction(() => import("../commands/update")));
  addModelCommand(fsvi, "predict")
    .description("print predictions as CSV, matching columns by name")
    .option(...LEVEL)
    .option("--novelty", "add a column from 0 to 1: how unlike the training rows each row is")
    .action(lazyAction(() => import("../commands/predict")));
  addModelCommand(fsvi, "score")
    .description("score a saved model on labelled rows")
    .option(...LEVEL)
    .option(...UNFAMILIAR)
    .option("--rotate <degrees>", "rotate the images first", parseAngle)
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/score")));
  addModelCommand(fsvi, "suggest", [
    "<candidates>",
    "rows that could be measured, in any format that fit reads",
  ])
    .description("rank which rows to measure next, as CSV")
    .addOption(
      new Option("--goal <goal>", "to improve the model, or to find the highest or lowest target")
        .choices(["learn", "maximize", "minimize"])
        .default("learn"),
    )
    .option("--count <n>", "how many rows to print", wholeNumberParser(1), 10)
    .option(...SEED)
    .action(lazyAction(() => import("../commands/suggest")));
}

function addColumnsCommand(fsvi: Command): void {
  addLayoutFlags(fsvi.command("columns").argument("<data>", "a table, as for fit"))
    .description("show what is inferred for each column of a table")
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/columns")));
}

function addJobCommands(fsvi: Command): void {
  fsvi
    .command("worker")
    .description("run the fits of `fsvi compare --queue`, until stopped")
    .requiredOption("--queue <redis://…>", "the Redis server")
    .option(...WORKERS)
    .option(
      "--lease <seconds>",
      "how long a worker may be unresponsive before its fits go to another",
      wholeNumberParser(1, MAX_LEASE_SECONDS),
      30,
    )
    .action(lazyAction(() => import("../commands/worker")));
  fsvi
    .command("merge")
    .description("join the shards of a comparison, and write its report")
    .argument("<dirs...>", "the --out of each `fsvi compare --shard`; they may share one")
    .option(...REPORT_OUT)
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/merge")));
}

function addContinualCommand(fsvi: Command): void {
  addTrainingCommand(fsvi, "continual", [
    "<sequence>",
    "a table, or toy-gaussians, split-mnist, split-fashion, permuted-mnist or sequential-omniglot",
  ])
    .description("score learners on one task after another, and write a report")
    .option("--task-column <column>", "the column of a table that gives each row's task")
    .option("--methods <a,b>", "which learners, or all (default: s-fsvi,sfr,replay,finetune)")
    .addOption(
      new Option(
        "--heads <heads>",
        "one output head for all tasks, or one for each (default: the sequence's own)",
      ).choices(["one", "each"]),
    )
    .option(
      "--runs <n>",
      "how many seeds (default: 3, or 1 for images)",
      wholeNumberParser(1, MAX_RUNS),
    )
    .option(...SET_EACH)
    .option(...REPORT_OUT)
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/continual")));
}

function addReconstructCommand(fsvi: Command): void {
  fsvi
    .command("reconstruct")
    .description("reconstruct a CT scan with error bars, and write a report")
    .argument("[image]", "a PNG file to scan, or with --sinogram the truth (default: a phantom)")
    .option("--angles <n>", "how many views over half a turn (default: 10)", wholeNumberParser(1))
    .addOption(
      new Option(
        "--noise <share>",
        "the noise's standard deviation, as a share of the mean measurement",
      )
        .argParser(parseNonNegative)
        .default(0.05)
        .conflicts("sinogram"),
    )
    .option("--sinogram <file>", "measurements as CSV, with a line for each angle and no header")
    .option(
      "--spacing <pixels>",
      "the width of a detector cell (default: the cells span the image's diagonal)",
      parseNonNegative,
    )
    .option("--size <pixels>", "the longer side of the image to work on", wholeNumberParser(2))
    .addOption(
      new Option("--method <name>", "the reconstruction method")
        .choices(["linearized-dip", "dropout-dip", "pixel-process"])
        .default("linearized-dip"),
    )
    .option(
      "--set <key=value>",
      "an option of the method, such as posterior=matrix-free; repeatable",
      appendValue,
    )
    .option(...SEED)
    .option(...REPORT_OUT)
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/reconstruct")));
}

function addListCommands(fsvi: Command): void {
  fsvi
    .command("methods")
    .description("list the methods, or the options of one")
    .argument("[name]")
    .option("--learners", "list the continual learners, which learn one task after another")
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/methods")));
  fsvi
    .command("datasets")
    .description("list the named data sets")
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/datasets")));
}

function addExperimentCommands(fsvi: Command): void {
  fsvi
    .command("demo")
    .description("compare methods on penguins and forecast CO2, and write a report")
    .option("--quick", "train briefly, for a rough result")
    .option(...SEED)
    .option(...REPORT_OUT)
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/demo")));
  fsvi
    .command("reproduce")
    .description("run a published experiment")
    .argument("[id]")
    .option("--list", "list the experiments")
    .option("--quick", "a short run that only shows the experiment works")
    .option(
      "--out <dir>",
      "where a full run writes its JSON (default: the manual in a checkout, else fsvi-report)",
    )
    .option(...SEED)
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/reproduce")));
}

function addEngineCommands(fsvi: Command): void {
  fsvi
    .command("speed")
    .description("time the engine")
    .argument("[names...]", "which workloads (default: all)")
    .option("--peer", "time PyTorch beside it")
    .option("--check", "also compare each result with the js device's")
    .addOption(new Option(...PROFILE).conflicts(["peer", "check"]))
    .addOption(
      new Option("--growth", "measure memory, start-up and threads instead").conflicts([
        "peer",
        "check",
        "profile",
      ]),
    )
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/speed")));
  fsvi
    .command("doctor")
    .description("show the device in use, and why any other is absent")
    .option(...JSON_FLAG)
    .action(lazyAction(() => import("../commands/doctor")));
}

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)("../package.json") as { version: string };
  const fsvi = new Command("fsvi")
    .description("Predictions with error bars, from a table or images.")
    .version(version)
    .exitOverride();
  addCompareCommand(fsvi);
  addFitCommand(fsvi);
  addModelCommands(fsvi);
  addColumnsCommand(fsvi);
  addJobCommands(fsvi);
  addContinualCommand(fsvi);
  addReconstructCommand(fsvi);
  addListCommands(fsvi);
  addExperimentCommands(fsvi);
  addEngineCommands(fsvi);
  return fsvi;
}
