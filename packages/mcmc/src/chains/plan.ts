// The options that every run of chains has: its lengths and its checkpoints.
import { OptionError } from "@fsvi/model";
import { SizeLimitError } from "@fsvi/tensor-core";
import { z } from "zod";

interface DefaultLengths {
  chains?: number;
  warmup: number;
  draws: number;
  thin: number;
}

// The return type is inferred, because each method's option types are derived from these schemas.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function planOptions({ chains = 4, warmup, draws, thin }: DefaultLengths) {
  return {
    chains: z
      .int()
      .positive()
      .max(1000)
      .default(chains)
      .describe("The number of independent chains. They run one after another."),
    warmup: z
      .int()
      .min(0)
      .default(warmup)
      .describe("Steps at the start of each chain, which tune the sampler and are discarded."),
    draws: z
      .int()
      .positive()
      .min(4)
      .default(draws)
      .describe("The number of draws that each chain keeps."),
    thin: z
      .int()
      .positive()
      .default(thin)
      .describe("Thinning: the steps for each draw that is kept."),
    onCheckpoint: z
      .custom<(bytes: Uint8Array) => unknown>(
        (value) => typeof value === "function",
        "expected a function",
      )
      .optional()
      .describe(
        "Receives a checkpoint of the run from time to time, and when the run is aborted. In the library only.",
      ),
    checkpointSeconds: z.number().min(0).default(60).describe("The seconds between checkpoints."),
    resume: z
      .custom<Uint8Array>(
        (value) => ArrayBuffer.isView(value),
        "expected the bytes of a checkpoint",
      )
      .optional()
      .describe("A checkpoint of this same run, to resume from. In the library only."),
  };
}

export type Plan = z.output<z.ZodObject<ReturnType<typeof planOptions>>>;

/** The steps of one chain, with its warm-up. */
export const chainLength = ({ warmup, draws, thin }: Plan): number => warmup + draws * thin;

const MAX_KEPT_NUMBERS = 2.5e8;

/** Throws if the draws would take too much memory. */
export function requireRoomForDraws({ chains, draws }: Plan, positionSize: number): void {
  if (chains * draws * positionSize <= MAX_KEPT_NUMBERS) return;
  throw new SizeLimitError(
    `${chains * draws} draws of ${positionSize} numbers are more than the limit of ${MAX_KEPT_NUMBERS} numbers. Keep fewer draws, and raise thin.`,
  );
}

/** The steps, from 1, after which a chain keeps its position. */
export function chooseKeptSteps(plan: Plan, keptAt = (share: number) => share): Set<number> {
  const { warmup, draws, thin } = plan;
  const steps = new Set<number>();
  for (let draw = 1; draw <= draws; draw++) {
    const progress = keptAt(draw / draws);
    // The small margin stops rounding from pushing a whole number up to the next.
    const step = warmup + Math.ceil(progress * draws * thin - 1e-6);
    const isInChain = step >= 1 && step <= chainLength(plan);
    if (!isInChain)
      throw new OptionError(
        `keptAt must give a share of the run above 0 and at most 1, but gave ${progress}.`,
      );
    steps.add(step);
  }
  if (steps.size === draws) return steps;
  throw new OptionError(
    `The schedule leaves fewer than ${draws} steps to keep draws from. Raise thin.`,
  );
}
