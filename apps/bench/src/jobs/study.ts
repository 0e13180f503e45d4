// A comparison as a set of independent, seeded jobs, and their outcomes joined again.
import type { Comparison, SplitData } from "@fsvi/bench";
import { summarizeComparison } from "@fsvi/bench/internal";
import { load, type Method } from "@fsvi/model";
import { FsviError } from "@fsvi/tensor-core";
import { z } from "zod";
import { factories } from "../registry";
import { computeJobId, hashContent, type Job, type Outcome, readRelease } from "./job";
import { packSplit } from "./split-bytes";

const entrySchema = z.object({
  method: z.string(),
  jobs: z.array(z.string().regex(/^job-[\da-f]+$/)).min(1),
});

export const studySchema = z.object({
  /** What results.json starts with. */
  about: z.object({
    data: z.string(),
    target: z.string().optional(),
    unfamiliar: z.string().optional(),
    task: z.enum(["regression", "classification"]),
    splits: z.int(),
    seed: z.int(),
  }),
  description: z.string(),
  notes: z.array(z.string()),
  /** The hash of the first split, which the report draws. */
  example: z.string().regex(/^[\da-f]+$/),
  /** Each with the ids of its jobs, by split. */
  methods: z.array(entrySchema),
  reference: entrySchema.optional(),
});

export type Study = z.output<typeof studySchema>;

/** A job with its id and the bytes of its split. */
export interface Task {
  readonly id: string;
  readonly job: Job;
  readonly data: Uint8Array;
}

/**
 * Makes a job for each method and split. The seeds are those of the library's `compare`, so the
 * results match it.
 */
export function planTasks(
  methods: readonly Method[],
  splits: Iterable<SplitData>,
  { seed, reference }: { seed: number; reference?: Method },
): Pick<Study, "example" | "methods" | "reference"> & { tasks: Task[] } {
  const packed = Array.from(splits, packSplit).map((data) => ({ data, hash: hashContent(data) }));
  const tasks: Task[] = [];
  const currentRelease = readRelease();
  const addJobs = ({ name: method, options }: Method, firstSeed: number) => ({
    method,
    jobs: packed.map(({ data, hash }, split) => {
      const job = {
        release: currentRelease,
        data: hash,
        method,
        options: JSON.parse(JSON.stringify(options)),
        split,
        seed: firstSeed + split,
        outlined: reference !== undefined,
      };
      const id = computeJobId(job);
      tasks.push({ id, job, data });
      return id;
    }),
  });
  return {
    example: packed[0].hash,
    reference: reference && addJobs(reference, seed + packed.length),
    methods: methods.map((method) => addJobs(method, seed)),
    tasks,
  };
}

/** Every job must have its outcome. Throws if the reference failed, or every method. */
export function assembleComparison(
  { methods, reference }: Pick<Study, "methods" | "reference">,
  outcomes: ReadonlyMap<string, Outcome>,
  example: SplitData,
): Comparison {
  const collectRuns = ({ method, jobs }: Study["methods"][number]) => {
    const all = jobs.map((id) => outcomes.get(id) as Outcome);
    const { failure } = all.find((result) => "failure" in result) ?? {};
    if (failure)
      return {
        method,
        error: Object.assign(new FsviError(failure.message), { name: failure.name }),
      };
    const done = all.filter((result) => "measured" in result);
    const posterior = load(Buffer.from(done[0].model ?? "", "base64"), { methods: factories });
    return {
      method,
      splits: done.map(({ measured }) => measured),
      example: { ...example, posterior, seconds: done[0].measured.seconds },
    };
  };
  const runs = methods.map(collectRuns);
  const referenceRuns = reference && collectRuns(reference);
  const succeeded = runs.filter(({ error }) => !error);
  const failed = runs.filter(({ error }) => error);
  if (referenceRuns?.error) throw referenceRuns.error;
  if (succeeded.length === 0) throw failed[0].error;
  type Runs = Parameters<typeof summarizeComparison>[0][number];
  return summarizeComparison(
    succeeded as Runs[],
    failed as Comparison["failures"],
    referenceRuns as Runs | undefined,
  );
}
