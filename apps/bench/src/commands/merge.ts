import { readBytes } from "@fsvi/bench/internal";
import { FileError } from "@fsvi/bench/node";
import { getPathKind } from "../data";
import { hashContent, type Outcome } from "../jobs/job";
import { unpackSplit } from "../jobs/split-bytes";
import { jobsPath, readOutcome, readStored } from "../jobs/store";
import { assembleComparison, type Study, studySchema } from "../jobs/study";
import { openReport } from "../report/page";
import { reportComparison } from "../results";

function readStudy(folder: string): Promise<Study> {
  const path = jobsPath(folder, "comparison.json");
  if (getPathKind(path)) return readStored(path, "fsvi-comparison", studySchema);
  throw new FileError(`${folder} is not the --out of an \`fsvi compare --shard\`.`);
}

const listEntries = ({ methods, reference }: Study) =>
  reference ? [reference, ...methods] : methods;

/** Job ids are hashes of all that decides a result, so equal ids mean the same comparison. */
async function readCommonStudy(folders: readonly string[]): Promise<Study> {
  const studies = await Promise.all(folders.map(readStudy));
  const entries = studies.map((study) => JSON.stringify(listEntries(study)));
  const mismatch = entries.findIndex((entry) => entry !== entries[0]);
  if (mismatch >= 0)
    throw new FileError(
      `${folders[mismatch]} and ${folders[0]} are of different comparisons: their data, methods, options, seed or release differ.`,
    );
  return studies[0];
}

/** The outcome of every job. Where several folders hold one, a success wins over a failure. */
async function collectOutcomes(
  study: Study,
  folders: readonly string[],
): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  const missing: string[] = [];
  for (const { method, jobs } of listEntries(study)) {
    for (const [split, id] of jobs.entries()) {
      const stored = await Promise.all(folders.map((folder) => readOutcome(folder, id)));
      const found = stored.filter((outcome) => outcome !== undefined);
      const success = found.find((outcome) => "measured" in outcome);
      if (found.length > 0) outcomes.set(id, success ?? found[0]);
      else missing.push(`${method} on split ${split + 1}`);
    }
  }
  if (missing.length > 0)
    throw new FileError(
      `${missing.length} of ${missing.length + outcomes.size} fits have no result, such as ${missing[0]}. Name the folders of all the shards, and run again any that did not end.`,
    );
  return outcomes;
}

export async function run(
  folders: string[],
  { out, json }: { out: string; json?: boolean },
): Promise<void> {
  const study = await readCommonStudy(folders);
  const outcomes = await collectOutcomes(study, folders);
  const path = jobsPath(folders[0], `split-${study.example}.safetensors`);
  const bytes = await readBytes(path);
  if (hashContent(bytes) !== study.example)
    throw new FileError(`${path} is damaged. Run its shard again.`);
  const comparison = assembleComparison(study, outcomes, unpackSplit(bytes));
  await reportComparison(study, comparison, await openReport(out), json);
}
