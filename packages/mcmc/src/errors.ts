import { NumericalError } from "@fsvi/tensor-core";

/** A chain started outside the finite numbers, or left them with no step that could reject the move. */
export class ChainError extends NumericalError {
  override readonly name = "ChainError";

  constructor(
    /** From 1. */
    readonly chain: number,
    /** From 1, with warm-up counted; or 0 for the start. */
    readonly step: number,
    symptom: string,
    remedy: string,
    options?: ErrorOptions,
  ) {
    super(`Chain ${chain} stopped at step ${step}: ${symptom}. ${remedy}`, options);
  }
}
