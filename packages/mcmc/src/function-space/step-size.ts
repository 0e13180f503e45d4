import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { forBatches, largestCurvature, rounded, stableStepSize } from "../networks/step-size";
import type { NoisyLogDensity } from "../samplers/stochastic";
import { type Functions, logPriorAt } from "./energy";
import type { Measurement, Measurements } from "./measurements";

interface FunctionPrior {
  functions: Functions;
  measurements: Measurements;
}

/**
 * The longest step of a Langevin chain of so many steps under a prior on functions, by two bounds.
 *
 * It must be stable at every set: one whose points the kernel can hardly tell apart may be a hundred times stiffer
 * than the rest, and a few batches seldom meet it. And with no prior on the weights, most directions wander with a
 * variance of 2ε a step. Once that passes 1, the network grows too steep for the step that suited its start.
 */
export function longestStep(
  { functions, measurements }: FunctionPrior,
  starts: readonly Weights[],
  steps: number,
  key: Key,
): number {
  const curvature = T.jit((at: Weights, set: Measurement) =>
    largestCurvature((weights: Weights) => logPriorAt(functions, set, weights), at, key),
  );
  let largest = 0;
  for (let i = 0; i < measurements.size; i++) {
    const set = measurements.at(i);
    for (const start of starts) largest = Math.max(largest, curvature(start, set).item());
  }
  return rounded(Math.min(2 / largest, 0.5 / steps));
}

/** The step that `sgld` would take, within {@link longestStep}. */
export const defaultStep = (
  logDensity: NoisyLogDensity<Weights>,
  prior: FunctionPrior,
  starts: readonly Weights[],
  { batchSize, rows, steps }: { batchSize: number; rows: number; steps: number },
  key: Key,
): number =>
  Math.min(
    forBatches(stableStepSize(logDensity, starts, key), batchSize, rows),
    longestStep(prior, starts, steps, key),
  );
