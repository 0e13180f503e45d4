import { createRequire } from "node:module";
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { printable } from "./terminal/output";

const BAD_INPUT = 2;

function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to 999999999.`);
  };
}

function probability(text: string): number {
  if (Number(text) > 0 && Number(text) < 1) return Number(text);
  throw new InvalidArgumentError("It must lie strictly between 0 and 1, such as 0.9.");
}

function angle(text: string): number {
  if (text.trim() && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number of degrees, such as 45.");
}

function atLeastZero(text: string): number {
  if (text.trim() && Number(text) >= 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number from 0.");
}

const repeated = (text: string, earlier: string[] = []) => [...earlier, text];

/** A command's code is loaded when it runs. */
function lazily<Args extends unknown[]>(load: () => Promise<{ run(...args: Args): unknown }>) {
  return async (...args: Args) => void (await (await load()).run(...args));
}

function program(): Command {
  const { version } = createRequire(import.meta.url)("../package.json") as { version: string };
  const fsvi = new Command("fsvi")
    .description("Predictions with error bars, from a table or images.")
    .version(version)
    .exitOverride();

  const data = ["<data>", "a CSV or idx file, or a name from `fsvi datasets`"] as const;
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
  const training = (name: string, argument: readonly [string, string] = data) =>
    fsvi
      .command(name)
      .argument(...argument)
      .option("--target <column>", "the column to predict (default: the last)")
      .addOption(
        new Option("--task <task>", "what the target is (default: from its values)").choices([
          "regression",
          "classification",
        ]),
      )
      .option("--ignore <column>", "leave a column out; repeatable", repeated)
      .option(
        "--categorical <column>",
        "read a column of numbers as categories; repeatable",
        repeated,
      )
      .option(...seed);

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
    .option(...out)
    .option(...json)
    .action(lazily(() => import("./commands/compare")));
  training("fit")
    .description("train a model and save it")
    .requiredOption(...saveTo)
    .option("--method <name>", "a name from `fsvi methods`", "ensemble")
    .addOption(
      new Option(
        "--learner <name>",
        "instead, one from `fsvi methods --learners`, which `fsvi update` can teach more",
      ).conflicts(["method", "from"]),
    )
    .option(...head)
    .option("--set <key=value>", "an option of the method; repeatable", repeated)
    .option("--from <model.json>", "start from a trained TensorFlow.js Layers model")
    .option(...profile)
    .action(lazily(() => import("./commands/fit")));
  fsvi
    .command("update")
    .description("fold new rows into a saved model, without the old ones")
    .argument(...model)
    .argument(...data)
    .requiredOption(...saveTo)
    .option(...head)
    .option(...seed)
    .action(lazily(() => import("./commands/update")));
  fsvi
    .command("predict")
    .description("print predictions as CSV, matching columns by name")
    .argument(...model)
    .argument(...data)
    .option(...level)
    .option(...head)
    .action(lazily(() => import("./commands/predict")));
  fsvi
    .command("score")
    .description("score a saved model on labelled rows")
    .argument(...model)
    .argument(...data)
    .option(...level)
    .option(...head)
    .option(...unfamiliar)
    .option("--rotate <degrees>", "turn the images first", angle)
    .option(...json)
    .action(lazily(() => import("./commands/score")));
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
    .action(lazily(() => import("./commands/continual")));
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
    .action(lazily(() => import("./commands/reconstruct")));
  fsvi
    .command("methods")
    .description("list the methods, or the options of one")
    .argument("[name]")
    .option("--learners", "those that learn one task after another")
    .option(...json)
    .action(lazily(() => import("./commands/methods")));
  fsvi
    .command("datasets")
    .description("list the named data sets")
    .option(...json)
    .action(lazily(() => import("./commands/datasets")));
  fsvi
    .command("demo")
    .description("compare methods on penguins and forecast CO2, and write a report")
    .option("--quick", "train briefly, for a rough result")
    .option(...seed)
    .option(...out)
    .option(...json)
    .action(lazily(() => import("./commands/demo")));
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
    .action(lazily(() => import("./commands/reproduce")));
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
    .action(lazily(() => import("./commands/speed")));
  fsvi
    .command("doctor")
    .description("show the device in use, and why any other is absent")
    .option(...json)
    .action(lazily(() => import("./commands/doctor")));
  return fsvi;
}

export async function main(argv: readonly string[]): Promise<void> {
  // A reader such as `head` may close the pipe once it has what it wants.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error;
    process.exit();
  });
  try {
    await program().parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : BAD_INPUT;
      return;
    }
    if (!(error instanceof (await import("@fsvi/tensor-core")).FsviError)) throw error;
    console.error(`error: ${printable(error.message)}`);
    process.exitCode = BAD_INPUT;
  }
}
