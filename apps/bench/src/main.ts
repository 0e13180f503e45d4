import { CommanderError } from "commander";
import { program } from "./program/program";
import { printable } from "./terminal/output";

const BAD_INPUT = 2;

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
