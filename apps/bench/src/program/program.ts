import { createRequire } from "node:module";
import { Command, Option } from "commander";
import {
  angle,
  atLeastZero,
  layout,
  probability,
  reading,
  repeated,
  seconds,
  shard,
  wholeNumber,
} from "./flags";

/** A command's code is loaded when it runs. */
function lazily<Args extends unknown[]>(load: () => Promise<{ run(...args: Args): unknown }>) {
  return async (...args: Args) => void (await (await load()).run(...args));
}

export function program(): Command {
  const { version } = createRequire(import.meta.url)("../package.json") as { version: string };
  const fsvi = new Command("fsvi")
    .description("Predictions with error bars, from a table or images.")
    .version(version)
    .exitOverride();

  const data = [
    "<data>",
    "a table (CSV, TSV, JSON, JSON Lines, xlsx, or - for standard input), an idx file, or a name from `fsvi datasets`",
  ] as const;
  const model = ["<model>", "a file written by `fsvi fit`"] as const;
  const json = ["--json", "print JSON"] as const;
  const level = ["--level <p>", "the probability that intervals hold", probability, 0.9] as const;
  const seed = ["--seed <n>", "decides all randomness", wholeNumber(0), 0] as const;
  const out = ["--out <dir>", "where to write the report", "fsvi-report"] as const;
  const unfamiliar = [
    "--unfamiliar <data>",
    "inputs of another kind, for the out-of-distribution AUROC",
  ] as const;
  const profile = ["--profile", "show where the time goes, operation by operation"] as const;
  const head = ["--head <name>", "of a learner: which of its sets of outputs"] as const;
  const saveTo = ["--out <file>", "where to save the model"] as const;
  const setEach = [
    "--set <key=value>",
    "an option for each method that has it, or method.key for one; repeatable",
    repeated,
  ] as const;
  const workers = [
    "--workers <n>",
    "how many fits to run at once (default: one for each core)",
    wholeNumber(1),
  ] as const;
  const training = (name: string, argument: readonly [string, string] = data) =>
    layout(fsvi.command(name).argument(...argument)).option(...seed);
  const using = (name: string, argument: readonly [string, string] = data) =>
    reading(
      fsvi
        .command(name)
        .argument(...model)
        .argument(...argument)
        .option(...head),
    );

  training("compare")
    .description("score methods on the same splits, and write a report")
    .option("--methods <a,b>", "which methods, or all (default: one or two of each family)")
    .option("--reference <name>", "also score each by its distance from this method, such as nuts")
    .option(
      "--splits <n>",
      "how many 90/10 splits (default: 5, or 1 for images or with a reference)",
      wholeNumber(1),
    )
    .option(...unfamiliar)
    .option(...setEach)
    .option(...workers)
    .addOption(
      new Option("--queue <redis://…>", "leave the fits to `fsvi worker`").conflicts("workers"),
    )
    .option("--shard <i/n>", "run only the i-th of n parts, for `fsvi merge` to join", shard)
    .option(
      "--out <dir>",
      "where to keep each result as it comes, and write the report",
      "fsvi-report",
    )
    .option(...json)
    .action(lazily(() => import("../commands/compare")));
  training("fit")
    .description("train a model and save it")
    .requiredOption(...saveTo)
    .option("--method <name>", "a name from `fsvi methods` (default: auto, or laplace with --from)")
    .option("--budget <seconds>", "the time that auto may take (default: 60)", seconds)
    .addOption(
      new Option("--plan <model>", "repeat what auto did for this saved model").conflicts("budget"),
    )
    .option(
      "--conformal",
      "hold out rows, to give intervals or label sets with guaranteed coverage",
    )
    .option(
      "--calibration-share <p>",
      "the share that it holds out, up to 5,000 rows (default: 0.2)",
      probability,
    )
    .addOption(
      new Option(
        "--learner <name>",
        "instead, one from `fsvi methods --learners`, which `fsvi update` can teach more",
      ).conflicts(["method", "from", "conformal"]),
    )
    .option(...head)
    .option("--set <key=value>", "an option of the method; repeatable", repeated)
    .option("--from <model.json>", "start from a trained TensorFlow.js Layers model")
    .option(...profile)
    .action(lazily(() => import("../commands/fit")));
  using("update")
    .description("fold new rows into a saved model, without the old ones")
    .requiredOption(...saveTo)
    .option(...seed)
    .action(lazily(() => import("../commands/update")));
  using("predict")
    .description("print predictions as CSV, matching columns by name")
    .option(...level)
    .action(lazily(() => import("../commands/predict")));
  using("score")
    .description("score a saved model on labelled rows")
    .option(...level)
    .option(...unfamiliar)
    .option("--rotate <degrees>", "turn the images first", angle)
    .option(...json)
    .action(lazily(() => import("../commands/score")));
  using("suggest", ["<candidates>", "rows that could be measured, given as DATA is"])
    .description("rank which rows to measure next, as CSV")
    .addOption(
      new Option("--goal <goal>", "to improve the model, or to find the highest or lowest target")
        .choices(["learn", "maximize", "minimize"])
        .default("learn"),
    )
    .option("--count <n>", "how many rows to print", wholeNumber(1), 10)
    .option(...seed)
    .action(lazily(() => import("../commands/suggest")));
  layout(fsvi.command("columns").argument("<data>", "a table, as for fit"))
    .description("show what is inferred for each column of a table")
    .option(...json)
    .action(lazily(() => import("../commands/columns")));
  fsvi
    .command("worker")
    .description("run the fits of `fsvi compare --queue`, until stopped")
    .requiredOption("--queue <redis://…>", "the Redis server")
    .option(...workers)
    .option(
      "--lease <seconds>",
      "how long after a worker falls silent its fits go to another",
      wholeNumber(1),
      30,
    )
    .action(lazily(() => import("../commands/worker")));
  fsvi
    .command("merge")
    .description("join the shards of a comparison, and write its report")
    .argument("<dirs...>", "the --out of each `fsvi compare --shard`; they may share one")
    .option(...out)
    .option(...json)
    .action(lazily(() => import("../commands/merge")));
  training("continual", [
    "<sequence>",
    "a table, or toy-gaussians, split-mnist, split-fashion, permuted-mnist or sequential-omniglot",
  ])
    .description("score learners on one task after another, and write a report")
    .option("--task-column <column>", "of a table: the column that says which task a row is of")
    .option("--methods <a,b>", "which learners, or all (default: s-fsvi,sfr,replay,finetune)")
    .addOption(
      new Option(
        "--heads <heads>",
        "one for all tasks, or one for each (default: the sequence's own)",
      ).choices(["one", "each"]),
    )
    .option("--runs <n>", "how many seeds (default: 3, or 1 for images)", wholeNumber(1))
    .option(...setEach)
    .option(...out)
    .option(...json)
    .action(lazily(() => import("../commands/continual")));
  fsvi
    .command("reconstruct")
    .description("reconstruct a CT scan with error bars, and write a report")
    .argument("[image]", "a PNG file to scan, or with --sinogram the truth (default: a phantom)")
    .option("--angles <n>", "how many views over half a turn (default: 10)", wholeNumber(1))
    .addOption(
      new Option("--noise <share>", "its deviation, as a share of the mean measurement")
        .argParser(atLeastZero)
        .default(0.05)
        .conflicts("sinogram"),
    )
    .option("--sinogram <file>", "measurements as CSV, with a line for each angle and no header")
    .option(
      "--spacing <pixels>",
      "the width of a detector cell (default: they span the diagonal)",
      atLeastZero,
    )
    .option("--size <pixels>", "the longer side of the image to work on", wholeNumber(2))
    .addOption(
      new Option("--method <name>", "what gives the error bars")
        .choices(["linearized-dip", "dropout-dip", "pixel-process"])
        .default("linearized-dip"),
    )
    .option(
      "--set <key=value>",
      "an option of the method, such as posterior=matrix-free; repeatable",
      repeated,
    )
    .option(...seed)
    .option(...out)
    .option(...json)
    .action(lazily(() => import("../commands/reconstruct")));
  fsvi
    .command("methods")
    .description("list the methods, or the options of one")
    .argument("[name]")
    .option("--learners", "those that learn one task after another")
    .option(...json)
    .action(lazily(() => import("../commands/methods")));
  fsvi
    .command("datasets")
    .description("list the named data sets")
    .option(...json)
    .action(lazily(() => import("../commands/datasets")));
  fsvi
    .command("demo")
    .description("compare methods on penguins and forecast CO2, and write a report")
    .option("--quick", "train briefly, for a rough result")
    .option(...seed)
    .option(...out)
    .option(...json)
    .action(lazily(() => import("../commands/demo")));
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
    .option(...seed)
    .option(...json)
    .action(lazily(() => import("../commands/reproduce")));
  fsvi
    .command("speed")
    .description("time the engine")
    .argument("[names...]", "which workloads (default: all)")
    .option("--peer", "time PyTorch beside it")
    .option("--check", "also compare each result with the js device's")
    .addOption(new Option(...profile).conflicts(["peer", "check"]))
    .addOption(
      new Option("--growth", "measure memory, start-up and threads instead").conflicts([
        "peer",
        "check",
        "profile",
      ]),
    )
    .option(...json)
    .action(lazily(() => import("../commands/speed")));
  fsvi
    .command("doctor")
    .description("show the device in use, and why any other is absent")
    .option(...json)
    .action(lazily(() => import("../commands/doctor")));
  return fsvi;
}
