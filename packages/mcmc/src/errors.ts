import { NumericalError } from "@fsvi/tensor-core";

/** A chain's start was not finite, or the chain became non-finite in a move that it could not reject. */
export class ChainError extends NumericalError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.ChainError");
  override readonly name = "ChainError";

  constructor(
    /** The chain's number, from 1. */
    readonly chain: number,
    /** The step's number, from 1 and counting warm-up; or 0 for the start. */
    readonly step: number,
    symptom: string,
    remedy: string,
    options?: ErrorOptions,
  ) {
    super(`Chain ${chain} stopped at step ${step}: ${symptom}. ${remedy}`, options);
  }
}
