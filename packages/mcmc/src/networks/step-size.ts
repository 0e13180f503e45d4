import { normalsLike, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type NoisyLogDensity, times } from "../samplers/stochastic";

const ITERATIONS = 12;
const BATCHES = 4;

/** Of a log density at a position, by power iteration from a direction that the key draws. */
export function largestCurvature<Position>(
  logDensity: (position: Position) => Tensor,
  at: Position,
  key: Key,
): Tensor {
  const lengthOf = (v: Position) => T.sqrt(sumOf(T.treeMap((leaf) => T.square(leaf), v)));
  const stretched = (v: Position) => {
    const unit = T.treeMap((leaf) => times(leaf, T.div(1, lengthOf(v))), v);
    return T.jvp(T.grad(logDensity), at, unit)[1];
  };
  return lengthOf(T.loop(ITERATIONS, stretched, normalsLike(at, key)));
}

/** Two digits are all that an estimate has, and are the same on every device. */
export const rounded = (stepSize: number): number => Number(stepSize.toPrecision(2));

/** A quarter of the longest Langevin step that is stable at all the starts, from the largest curvature on a few batches. */
export function stableStepSize<Position>(
  logDensity: NoisyLogDensity<Position>,
  starts: readonly Position[],
  key: Key,
): number {
  const curvature = T.jit((at: Position, source: Key) => {
    const [batchKey, startKey] = T.splitKey(source);
    return largestCurvature((p: Position) => logDensity(p, batchKey), at, startKey);
  });
  const keys = T.splitKey(key, BATCHES);
  const largest = Math.max(
    ...starts.flatMap((start) => keys.map((k) => curvature(start, k).item())),
  );
  if (!(largest > 0 && largest < Infinity))
    throw new T.NumericalError(
      `No step size follows from a curvature of ${largest} at the start. Keep standardize on, or set stepSize.`,
    );
  return rounded(0.5 / largest);
}

/** Shortens that step until the noise of the batches at most doubles the variance in the stiffest direction. */
export const forBatches = (stepSize: number, batchSize: number, rows: number): number =>
  stepSize * Math.min(1, (4 * batchSize) / rows);
