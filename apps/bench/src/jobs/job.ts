// One fit of a comparison. It is data and options alone, so that it can be sent anywhere and run by name.
import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import type { Measured } from "@fsvi/bench/internal";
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
  /** Whether a distance from a reference will be wanted. */
  outlined: z.boolean(),
});

export type Job = z.output<typeof jobSchema>;

const numbers = z.array(z.number());

/** JSON has no infinity, and an impossible target has that for its score. */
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
  { measured: Measured; model?: string } | { failure: { name: string; message: string } };

export function failureOf(error: unknown): Outcome {
  const { name = "Error", message = String(error) } = Object(error) as Partial<Error>;
  return { failure: { name, message } };
}

export const hashOf = (content: string | Uint8Array): string =>
  createHash("sha256").update(content).digest("hex").slice(0, 32);

/** Whatever could change the figures changes this. */
export const idOf = (job: Job): string => `job-${hashOf(JSON.stringify(job))}`;

export function release(): string {
  const require = createRequire(import.meta.url);
  const own = require("../package.json") as { version: string; dependencies: object };
  const ours = Object.keys(own.dependencies)
    .filter((name) => name.startsWith("@fsvi/"))
    .sort();
  const versionOf = (name: string) =>
    (require(`${name}/package.json`) as { version: string }).version;
  return [own.version, ...ours.map(versionOf)].join(" ");
}

/** Runs jobs somewhere. */
export interface Runner {
  /** Resolves once `keep` has been given the outcome. A job that fails has an outcome too. */
  run(job: Job, data: Uint8Array, keep: (outcome: Outcome) => Promise<void>): Promise<void>;
  close(): Promise<void>;
}
