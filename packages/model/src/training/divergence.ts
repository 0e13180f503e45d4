// Noticing that training has diverged.
import { NonFiniteError, type Tensor } from "@fsvi/tensor-core";
import { DivergenceError } from "../errors";

/** The value of a scalar that training computes. It throws, naming the step, unless that is finite. */
export function requireFiniteValue(step: number, what: string, compute: () => Tensor): number {
  let value: number;
  try {
    value = compute().item();
  } catch (cause) {
    if (!(cause instanceof NonFiniteError)) throw cause;
    throw new DivergenceError(step, "a covariance is not finite", { cause });
  }
  if (Number.isFinite(value)) return value;
  throw new DivergenceError(step, `${what} is ${value}`);
}

const RECHECKED_BATCHES = 100;

/**
 * Throws if the loss ended far above where it began.
 *
 * @param drawInitialLoss - The loss of the initial parameters on one more batch.
 */
export function requireNoBlowUp(
  step: number,
  losses: { first: number; last: number },
  drawInitialLoss: () => number,
): void {
  const endedFarAbove = (start: number) => losses.last > start + 10 * (1 + Math.abs(start));
  if (!endedFarAbove(losses.first)) return;
  // The first batch may have missed a few rows with a huge loss, so the start is measured again on many.
  const initialLosses = Array.from({ length: RECHECKED_BATCHES }, drawInitialLoss);
  if (!endedFarAbove(initialLosses.reduce((a, b) => a + b) / RECHECKED_BATCHES)) return;
  throw new DivergenceError(
    step,
    `the loss rose from ${losses.first.toPrecision(3)} to ${losses.last.toPrecision(3)}`,
  );
}
