import { SizeLimitError } from "@fsvi/tensor-core";

/** At this size each n × n matrix is 0.8 GB. */
export const MAX_ROWS = 10_000;

export const TRAINING_REMEDY =
  "Use gp-cg, which solves the same model without storing its matrix, or svgp, which approximates it.";

/** Throws if there are more than {@link MAX_ROWS} rows. `noun` is what the message calls them. */
export function requireFewRows(rows: number, noun: string, remedy: string): void {
  if (rows <= MAX_ROWS) return;
  throw new SizeLimitError(
    `An exact GP takes at most ${MAX_ROWS} ${noun}, and this is ${rows}. ${remedy}`,
  );
}
