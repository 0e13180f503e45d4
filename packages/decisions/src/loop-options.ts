import type { FitOptions } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";

const { seed, signal, onProgress } = commonOptions;

/** Every loop takes the options of a fit. They are checked at once, since the first fit may follow costly measurements. */
export const fitOptionFields = { seed, signal, onProgress };

/** The options of the fit in one round of a loop. Each round has its own seed. A loop explores by the method's own posterior. */
export function deriveFitOptions(
  { seed = 0, signal, onProgress }: FitOptions,
  round: number,
): FitOptions {
  return { seed: seed + round, signal, onProgress, safeguards: false };
}
