import { OptionError } from "@fsvi/model";
import { count } from "@fsvi/model/internal";
import { SizeLimitError } from "@fsvi/tensor-core";
import { z } from "zod";

interface Lengths {
  chains?: number;
  warmup: number;
  draws: number;
  thin: number;
}

// The return type is the schemas' own, from which each method's option types are derived.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function planOptions({ chains = 4, warmup, draws, thin }: Lengths) {
  return {
    chains: count.max(1000).default(chains).describe("Independent chains, run in turn."),
    warmup: z
      .int()
      .min(0)
      .default(warmup)
      .describe("Steps at the start of each, which tune the sampler and are dropped."),
    draws: count.min(4).default(draws).describe("How many each keeps."),
    thin: count.default(thin).describe("Steps for each draw that is kept."),
    onCheckpoint: z
      .custom<(bytes: Uint8Array) => unknown>(
        (value) => typeof value === "function",
        "expected a function",
      )
      .optional()
      .describe(
        "Gets the run so far from time to time, and when it is aborted. In the library only.",
      ),
    checkpointSeconds: z.number().min(0).default(60).describe("The time between checkpoints."),
    resume: z
      .custom<Uint8Array>(
        (value) => ArrayBuffer.isView(value),
        "expected the bytes of a checkpoint",
      )
      .optional()
      .describe("A checkpoint of this same run, to go on from. In the library only."),
  };
}

export type Plan = z.output<z.ZodObject<ReturnType<typeof planOptions>>>;

const MAX_KEPT = 2.5e8;

export function requireRoom({ chains, draws }: Plan, size: number): void {
  if (chains * draws * size <= MAX_KEPT) return;
  throw new SizeLimitError(
    `${chains * draws} draws of ${size} numbers are more than the limit of ${MAX_KEPT} numbers. Keep fewer draws, and raise thin.`,
  );
}

/** The steps, from 1, after which a chain keeps its position. */
export function keptSteps(
  { warmup, draws, thin }: Plan,
  keptAt = (share: number) => share,
): Set<number> {
  const steps = new Set(
    Array.from(
      { length: draws },
      (_, i) => warmup + Math.ceil(keptAt((i + 1) / draws) * draws * thin - 1e-6),
    ),
  );
  if (steps.size === draws) return steps;
  throw new OptionError(
    `The schedule leaves fewer than ${draws} steps to keep draws from. Raise thin.`,
  );
}
