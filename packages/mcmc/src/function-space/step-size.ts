// The default step size of Langevin dynamics under a prior on functions.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import {
  estimateCurvature,
  estimateStableStepSize,
  requireUsableCurvature,
  roundStepSize,
  shrinkForBatchNoise,
} from "../networks/step-size";
import type { NoisyLogDensity } from "../samplers/stochastic";
import { type FunctionSpaceModel, measurementLogPrior } from "./log-density";
import type { MeasurementSet } from "./measurements";

/**
 * The largest step size for a chain of `steps` steps, by two bounds.
 *
 * It must be stable at every measurement set: one whose points the kernel can hardly tell apart may be a hundred times
 * stiffer than the rest, and a few batches seldom meet it. And with no prior on the weights, most directions diffuse
 * with a variance of 2ε a step. Once the total passes 1, the network grows too steep for the step that suited its start.
 */
export function computeMaxStepSize(
  { forward, measurements }: FunctionSpaceModel,
  starts: readonly Weights[],
  steps: number,
  key: Key,
): number {
  const estimateOnSet = T.jit((start: Weights, set: MeasurementSet) =>
    estimateCurvature((weights: Weights) => measurementLogPrior(forward, set, weights), start, key),
  );
  let largest = 0;
  for (let i = 0; i < measurements.size; i++) {
    const set = measurements.at(i);
    for (const start of starts) largest = Math.max(largest, estimateOnSet(start, set).item());
  }
  requireUsableCurvature(largest);
  return roundStepSize(Math.min(2 / largest, 0.5 / steps));
}

/** The step size that `sgld` would take, capped by {@link computeMaxStepSize}. */
export function chooseStepSize(
  logDensity: NoisyLogDensity<Weights>,
  model: FunctionSpaceModel,
  starts: readonly Weights[],
  { batchSize, rows, steps }: { batchSize: number; rows: number; steps: number },
  key: Key,
): number {
  const stable = estimateStableStepSize(logDensity, starts, key);
  return Math.min(
    shrinkForBatchNoise(stable, batchSize, rows),
    computeMaxStepSize(model, starts, steps, key),
  );
}
