// Parsers of flags' values, and the flags that several commands share.
import { type Command, InvalidArgumentError, Option } from "commander";

export function wholeNumberParser(
  minimum: number,
  maximum = 999_999_999,
): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= minimum && value <= maximum) return value;
    throw new InvalidArgumentError(`It must be a whole number from ${minimum} to ${maximum}.`);
  };
}

export function parseProbability(text: string): number {
  if (Number(text) > 0 && Number(text) < 1) return Number(text);
  throw new InvalidArgumentError("It must lie strictly between 0 and 1, such as 0.9.");
}

export function parseAngle(text: string): number {
  if (text.trim() && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number of degrees, such as 45.");
}

export function parseNonNegative(text: string): number {
  if (text.trim() && Number(text) >= 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number from 0.");
}

/** Collects the values of a repeatable flag. */
export const appendValue = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export function parseSeconds(text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a number of seconds above 0.");
}

/** Part `index` of `count`, counted from 1. */
export interface Shard {
  index: number;
  count: number;
}

export function parseShard(text: string): Shard {
  const [index, count] = (/^(\d{1,6})\/(\d{1,6})$/.exec(text) ?? []).slice(1).map(Number);
  if (index >= 1 && index <= count) return { index, count };
  throw new InvalidArgumentError("It must be i/n with i from 1 to n, such as 2/8.");
}

function parseDelimiter(text: string): string {
  if (text === "tab" || text === "\\t") return "\t";
  return text === "space" ? " " : text;
}

/** The flags of any command that reads a table. */
export function addReadFlags(command: Command): Command {
  return command
    .optionsGroup("Reading a table, where the file is ambiguous:")
    .option("--encoding <name>", "the text encoding, such as windows-1251 or shift_jis")
    .option(
      "--delimiter <character>",
      "the character between cells, or tab or space",
      parseDelimiter,
    )
    .option("--header-line <n>", "the line or row of the columns' names", wholeNumberParser(1))
    .option("--sheet <name>", "which sheet of a workbook to read")
    .addOption(new Option("--decimal <mark>", "the decimal mark").choices(["point", "comma"]))
    .addOption(
      new Option("--date-order <order>", "how to read 01/02/2024").choices([
        "day-first",
        "month-first",
      ]),
    )
    .option("--missing <text>", "another spelling of a missing value; repeatable", appendValue)
    .optionsGroup("Options:");
}

/** The flags of a command that also infers the columns' roles and kinds. */
export function addLayoutFlags(command: Command): Command {
  return addReadFlags(
    command
      .option("--target <column>", "the column to predict (default: the last)")
      .addOption(
        new Option(
          "--task <task>",
          "the kind of prediction (default: inferred from the target)",
        ).choices(["regression", "classification"]),
      )
      .option("--ignore <column>", "leave a column out; repeatable", appendValue)
      .option("--categorical <column>", "read a column as categories; repeatable", appendValue)
      .option(
        "--numeric <column>",
        "read a column as numbers or dates, even an identifier; repeatable",
        appendValue,
      ),
  );
}

export const createGroupOption = (): Option =>
  new Option(
    "--group <column>",
    "the patient, shop or country of each row, so that error bars hold for a new one",
  );

export const createSupportOption = (byDefault: string): Option =>
  new Option(
    "--support <kind>",
    `the values that the target can take (default: ${byDefault})`,
  ).choices(["real", "positive", "count", "unit"]);
