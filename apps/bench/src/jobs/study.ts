// A comparison as a set of independent, seeded jobs, and their outcomes joined again.
import { type Comparison, type SplitData } from "@fsvi/bench";
import { summarize } from "@fsvi/bench/internal";
import { load, type Method } from "@fsvi/model";
import { FsviError } from "@fsvi/tensor-core";
import { z } from "zod";
import { factories } from "../registry";
import { hashOf, idOf, type Job, type Outcome, release } from "./job";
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

export interface Task {
  readonly id: string;
  readonly job: Job;
  readonly data: Uint8Array;
}

/** The seeds are those of the library's `compare`, so the figures are too. */
export function tasksFor(
  methods: readonly Method[],
  splits: Iterable<SplitData>,
  { seed, reference }: { seed: number; reference?: Method },
): Pick<Study, "example" | "methods" | "reference"> & { tasks: Task[] } {
  const packed = Array.from(splits, packSplit).map((data) => ({ data, hash: hashOf(data) }));
  const tasks = [] as Task[];
  const own = release();
  const entryOf = ({ name: method, options }: Method, firstSeed: number) => ({
    method,
    jobs: packed.map(({ data, hash }, split) => {
      const job = {
        release: own,
        data: hash,
        method,
        options: JSON.parse(JSON.stringify(options)),
        split,
        seed: firstSeed + split,
        outlined: reference !== undefined,
      };
      tasks.push({ id: idOf(job), job, data });
      return idOf(job);
    }),
  });
  return {
    example: packed[0].hash,
    reference: reference && entryOf(reference, seed + packed.length),
    methods: methods.map((method) => entryOf(method, seed)),
    tasks,
  };
}

/** Every job must have its outcome. Throws if the reference failed, or every method. */
export function comparisonOf(
  { methods, reference }: Pick<Study, "methods" | "reference">,
  outcomes: ReadonlyMap<string, Outcome>,
  example: SplitData,
): Comparison {
  const runsOf = ({ method, jobs }: Study["methods"][number]) => {
    const all = jobs.map((id) => outcomes.get(id) as Outcome);
    const { failure } = all.find((one) => "failure" in one) ?? {};
    if (failure)
      return {
        method,
        error: Object.assign(new FsviError(failure.message), { name: failure.name }),
      };
    const done = all.filter((one) => "measured" in one);
    const posterior = load(Buffer.from(done[0].model ?? "", "base64"), { methods: factories });
    return {
      method,
      splits: done.map(({ measured }) => measured),
      example: { ...example, posterior, seconds: done[0].measured.seconds },
    };
  };
  const all = methods.map(runsOf);
  const wanted = reference && runsOf(reference);
  const done = all.filter((one) => !one.error);
  const failed = all.filter((one) => one.error);
  const fatal = wanted?.error ?? (done.length === 0 && failed[0].error);
  if (fatal) throw fatal;
  type Runs = Parameters<typeof summarize>[0][number];
  return summarize(done as Runs[], failed as Comparison["failures"], wanted as Runs | undefined);
}
