// The results in a report's folder: one file for each job, written whole as it ends. The formats
// are in the manual.
import { join } from "node:path";
import { readBytes, writeAtomically } from "@fsvi/bench/internal";
import { FileError } from "@fsvi/bench/node";
import { z } from "zod";
import { getPathKind } from "../data";
import { type Outcome, outcomeSchema } from "./job";

const VERSION = 1;

export const jobsPath = (folder: string, name: string): string => join(folder, "jobs", name);

export function writeStored(path: string, format: string, content: object): Promise<void> {
  return writeAtomically(path, JSON.stringify({ format, version: VERSION, ...content }));
}

export async function readStored<Content>(
  path: string,
  format: string,
  schema: z.ZodType<Content>,
): Promise<Content> {
  const text = new TextDecoder().decode(await readBytes(path));
  try {
    const json: unknown = JSON.parse(text);
    z.object({ format: z.literal(format), version: z.literal(VERSION) }).parse(json);
    return schema.parse(json);
  } catch (cause) {
    throw new FileError(
      `${path} is damaged or from a later release. Remove it, and run the comparison again.`,
      { cause },
    );
  }
}

export const writeOutcome = (folder: string, id: string, outcome: Outcome): Promise<void> =>
  writeStored(jobsPath(folder, `${id}.json`), "fsvi-result", outcome);

export async function readOutcome(folder: string, id: string): Promise<Outcome | undefined> {
  const path = jobsPath(folder, `${id}.json`);
  return getPathKind(path) ? readStored(path, "fsvi-result", outcomeSchema) : undefined;
}
