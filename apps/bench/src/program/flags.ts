// The values that flags take, and the flags that several commands share.
import { type Command, InvalidArgumentError, Option } from "commander";

export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to 999999999.`);
  };
}

export function probability(text: string): number {
  if (Number(text) > 0 && Number(text) < 1) return Number(text);
  throw new InvalidArgumentError("It must lie strictly between 0 and 1, such as 0.9.");
}

export function angle(text: string): number {
  if (text.trim() && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number of degrees, such as 45.");
}

export function atLeastZero(text: string): number {
  if (text.trim() && Number(text) >= 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number from 0.");
}

export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export function seconds(text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number of seconds above 0.");
}

export function shard(text: string): { index: number; count: number } {
  const [index, count] = (/^(\d{1,6})\/(\d{1,6})$/.exec(text) ?? []).slice(1).map(Number);
  if (index >= 1 && index <= count) return { index, count };
  throw new InvalidArgumentError("It must be i/n with i from 1 to n, such as 2/8.");
}

/** The flags of any command that reads a table. */
export function reading(command: Command): Command {
  return command
    .optionsGroup("Reading a table, where the file leaves a doubt:")
    .option("--encoding <name>", "of text, such as windows-1251 or shift_jis")
    .option(
      "--delimiter <character>",
      "between cells, or tab or space",
      (text) => ({ tab: "\t", "\\t": "\t", space: " " })[text] ?? text,
    )
    .option("--header-line <n>", "the line or row of the columns' names", wholeNumber(1))
    .option("--sheet <name>", "of a workbook")
    .addOption(new Option("--decimal <mark>", "in numbers").choices(["point", "comma"]))
    .addOption(
      new Option("--date-order <order>", "of 01/02/2024").choices(["day-first", "month-first"]),
    )
    .option("--missing <text>", "another spelling of a missing value; repeatable", repeated)
    .optionsGroup("Options:");
}

/** And those of one that decides what its columns are. */
export function layout(command: Command): Command {
  return reading(
    command
      .option("--target <column>", "the column to predict (default: the last)")
      .addOption(
        new Option("--task <task>", "what the target is (default: from its values)").choices([
          "regression",
          "classification",
        ]),
      )
      .option("--ignore <column>", "leave a column out; repeatable", repeated)
      .option("--categorical <column>", "read a column as categories; repeatable", repeated)
      .option(
        "--numeric <column>",
        "read a column as numbers or dates, even an identifier; repeatable",
        repeated,
      ),
  );
}
