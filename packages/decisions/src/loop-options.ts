import type { FitOptions } from "@fsvi/model";
import { z } from "zod";

/** Every loop takes the options of a fit, which the fits themselves then check. */
export const fitFields = {
  seed: z.int().default(0),
  signal: z.custom<FitOptions["signal"]>().optional(),
  onProgress: z.custom<FitOptions["onProgress"]>().optional(),
};

/** The options of a loop's fit in one round. */
export const inRound = (
  { seed = 0, signal, onProgress }: FitOptions,
  round: number,
): FitOptions => ({
  seed: seed + round,
  signal,
  onProgress,
});
