// One fit of a comparison. It is data and options alone, so that it can be sent anywhere and run by name.
import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import type { TrialEvaluation } from "@fsvi/bench/internal";
import { z } from "zod";

export const jobSchema = z.strictObject({
  /** The versions of our packages, which must be the same wherever it runs. */
  release: z.string(),
  /** The hash of its split's bytes. */
  data: z.string().regex(/^[\da-f]+$/),
  method: z.string(),
  options: z.record(z.string(), z.json()),
  split: z.int().min(0),
  seed: z.int(),
  /** Whether to keep the summary of the predictive that a distance from the reference method needs. */
  outlined: z.boolean(),
});

export type Job = z.output<typeof jobSchema>;

const numbers = z.array(z.number());

/** A target of zero probability scores infinity, which JSON stores as null. */
const score = z.union([z.number(), z.null().transform(() => Infinity), z.literal(Infinity)]);

export const outcomeSchema: z.ZodType<Outcome> = z.union([
  z.object({ failure: z.object({ name: z.string(), message: z.string() }) }),
  z.object({
    measured: z.object({
      scores: z.record(z.string(), score),
      seconds: z.number(),
      warnings: z.array(z.string()),
      calibration: z.union([
        z.object({ quantiles: numbers }),
        z.object({ probabilities: z.array(numbers), truth: numbers }),
      ]),
      outline: z.array(numbers).optional(),
    }),
    model: z.string().optional(),
  }),
]);

/** The first split's model is kept, in base64, for the report to draw. */
export type Outcome =
  { measured: TrialEvaluation; model?: string } | { failure: { name: string; message: string } };

export function toFailure(error: unknown): Outcome {
  const { name = "Error", message = String(error) } = Object(error) as Partial<Error>;
  return { failure: { name, message } };
}

export const hashContent = (content: string | Uint8Array): string =>
  createHash("sha256").update(content).digest("hex").slice(0, 32);

/** A hash of the whole job, so anything that could change the result changes the id. */
export const computeJobId = (job: Job): string => `job-${hashContent(JSON.stringify(job))}`;

/** The versions of this app and of the fsvi packages that it uses. */
export function readRelease(): string {
  const require = createRequire(import.meta.url);
  const manifest = require("../package.json") as { version: string; dependencies: object };
  const packageNames = Object.keys(manifest.dependencies)
    .filter((name) => name.startsWith("@fsvi/"))
    .sort();
  const readVersion = (name: string) =>
    (require(`${name}/package.json`) as { version: string }).version;
  return [manifest.version, ...packageNames.map(readVersion)].join(" ");
}

/** Runs jobs, in local threads or through a queue. */
export interface Runner {
  /** Resolves once `saveOutcome` has been given the outcome. A job that fails has an outcome too. */
  run(job: Job, data: Uint8Array, saveOutcome: (outcome: Outcome) => Promise<void>): Promise<void>;
  close(): Promise<void>;
}
