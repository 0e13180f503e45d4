import { readBytes } from "@fsvi/bench/internal";
import { FileError } from "@fsvi/bench/node";
import { exists } from "../data";
import { hashOf, type Outcome } from "../jobs/job";
import { unpackSplit } from "../jobs/split-bytes";
import { jobsPath, readOutcome, readStored } from "../jobs/store";
import { comparisonOf, type Study, studySchema } from "../jobs/study";
import { openReport } from "../report/page";
import { publish } from "../results";

function studyIn(folder: string): Promise<Study> {
  const path = jobsPath(folder, "comparison.json");
  if (exists(path)) return readStored(path, "fsvi-comparison", studySchema);
  throw new FileError(`${folder} is not the --out of an \`fsvi compare --shard\`.`);
}

const entriesOf = ({ methods, reference }: Study) =>
  reference ? [reference, ...methods] : methods;

export async function run(
  folders: string[],
  { out, json }: { out: string; json?: boolean },
): Promise<void> {
  const [study, ...others] = await Promise.all(folders.map(studyIn));
  const stranger = others.findIndex(
    (other) => JSON.stringify(entriesOf(other)) !== JSON.stringify(entriesOf(study)),
  );
  if (stranger >= 0)
    throw new FileError(
      `${folders[stranger + 1]} and ${folders[0]} are of different comparisons: their data, methods, options, seed or release differ.`,
    );

  const outcomes = new Map<string, Outcome>();
  const missing: string[] = [];
  for (const { method, jobs } of entriesOf(study)) {
    for (const [split, id] of jobs.entries()) {
      const found = (await Promise.all(folders.map((folder) => readOutcome(folder, id)))).filter(
        (one) => one !== undefined,
      );
      if (found.length > 0) outcomes.set(id, found.find((one) => "measured" in one) ?? found[0]);
      else missing.push(`${method} on split ${split + 1}`);
    }
  }
  if (missing.length > 0)
    throw new FileError(
      `${missing.length} of ${missing.length + outcomes.size} fits have no result, such as ${missing[0]}. Name the folders of all the shards, and run again any that did not end.`,
    );

  const path = jobsPath(folders[0], `split-${study.example}.safetensors`);
  const bytes = await readBytes(path);
  if (hashOf(bytes) !== study.example)
    throw new FileError(`${path} is damaged. Run its shard again.`);
  await publish(
    study,
    comparisonOf(study, outcomes, unpackSplit(bytes)),
    await openReport(out),
    json,
  );
}
