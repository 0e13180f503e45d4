// The default step size of Langevin dynamics, from the curvature of the log density.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type NoisyLogDensity, scaleBy } from "../samplers/stochastic";

const POWER_ITERATIONS = 12;
const BATCHES = 4;

const treeNorm = (tree: unknown) => T.sqrt(T.treeSum(T.treeMap((leaf) => T.square(leaf), tree)));

/** The largest absolute eigenvalue of a log density's Hessian, by power iteration from a random direction. */
export function estimateCurvature<Position>(
  logDensity: (position: Position) => Tensor,
  position: Position,
  key: Key,
): Tensor {
  function applyHessian(direction: Position): Position {
    const inverseNorm = T.div(1, treeNorm(direction));
    const unit = T.treeMap((leaf) => scaleBy(leaf, inverseNorm), direction);
    const [, product] = T.jvp(T.grad(logDensity), position, unit);
    return product;
  }
  return treeNorm(T.loop(POWER_ITERATIONS, applyHessian, T.randomNormalLike(position, key)));
}

/** Throws unless a step size can be derived from this curvature. */
export function requireUsableCurvature(curvature: number): void {
  if (curvature > 0 && curvature < Infinity) return;
  throw new T.NumericalError(
    `No step size follows from a curvature of ${curvature} at the start. Keep standardize on, or set stepSize.`,
  );
}

/** Keeps two digits, which are all that an estimate has, and are the same on every device. */
export const roundStepSize = (stepSize: number): number => Number(stepSize.toPrecision(2));

/** A quarter of the longest Langevin step that is stable at all the starts, from the largest curvature on a few batches. */
export function estimateStableStepSize<Position>(
  logDensity: NoisyLogDensity<Position>,
  starts: readonly Position[],
  key: Key,
): number {
  const estimateOnBatch = T.jit((start: Position, trialKey: Key) => {
    const [batchKey, directionKey] = T.splitKey(trialKey);
    const batchLogDensity = (position: Position) => logDensity(position, batchKey);
    return estimateCurvature(batchLogDensity, start, directionKey);
  });
  const trialKeys = T.splitKey(key, BATCHES);
  const curvatures = starts.flatMap((start) =>
    trialKeys.map((trialKey) => estimateOnBatch(start, trialKey).item()),
  );
  const largest = Math.max(...curvatures);
  requireUsableCurvature(largest);
  return roundStepSize(0.5 / largest);
}

/** Shortens a stable step until the noise of the batches at most doubles the variance in the stiffest direction. */
export const shrinkForBatchNoise = (stepSize: number, batchSize: number, rows: number): number =>
  stepSize * Math.min(1, (4 * batchSize) / rows);
