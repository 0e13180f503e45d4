import { CommanderError } from "commander";
import { createProgram } from "./program/program";
import { escapeControls } from "./terminal/output";

const BAD_INPUT = 2;

export async function main(argv: readonly string[]): Promise<void> {
  // A reader such as `head` may close the pipe once it has what it wants.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error;
    process.exit();
  });
  try {
    await createProgram().parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : BAD_INPUT;
      return;
    }
    // Imported here, so that `fsvi --help` does not load the engine.
    const { FsviError } = await import("@fsvi/tensor-core");
    if (!(error instanceof FsviError)) throw error;
    console.error(`error: ${escapeControls(error.message)}`);
    process.exitCode = BAD_INPUT;
  }
}
