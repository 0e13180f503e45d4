import type { FitOptions } from "@fsvi/model";
import { z } from "zod";

/** Every loop takes the options of a fit. They are checked at once, since the first fit may follow costly measurements. */
export const fitOptionFields = {
  seed: z.int().default(0),
  signal: z
    .custom<AbortSignal>((value) => Object(value).throwIfAborted, "expected an AbortSignal")
    .optional(),
  onProgress: z
    .custom<FitOptions["onProgress"]>((value) => typeof value === "function", "expected a function")
    .optional(),
};

/** The options of the fit in one round of a loop. Each round has its own seed. */
export function deriveFitOptions(
  { seed = 0, signal, onProgress }: FitOptions,
  round: number,
): FitOptions {
  return { seed: seed + round, signal, onProgress };
}
