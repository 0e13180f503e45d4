// Sums up how well a run's chains mixed, and warns of reasons not to trust its draws.
import type { Diagnostics, Mixing } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import {
  effectiveSampleSize,
  hasVariation,
  rHat,
  splitChains,
  tailEffectiveSampleSize,
} from "./diagnostics";
import { chainLength, type Plan } from "./plan";
import type { Run } from "./run";

/** At most this many quantities are monitored, spread evenly through all. */
const MAX_MONITORED = 200;

/** Stands for the infinite R-hat of chains that never move, which JSON could not hold. */
const STUCK_R_HAT = 1000;

/** A fitted method warns above this R-hat. */
const MAX_METHOD_R_HAT = 1.1;

const MAX_TRACE_LENGTH = 200;

/** At most `limit` indices below `total`, evenly spaced. */
export function spreadIndices(total: number, limit: number): number[] {
  const length = Math.min(total, limit);
  return Array.from({ length }, (_, i) => Math.floor((i * total) / length));
}

/** The worst R-hat and effective sample sizes among the quantities of chains × draws × quantities. */
function measureMixing(values: Tensor, divergences: number): Mixing {
  const monitored = T.gather(values, spreadIndices(values.shape[2], MAX_MONITORED), 2);
  const quantities = T.moveAxis(monitored, 2, 0)
    .toArray<number[][][]>()
    .filter((chains) => hasVariation(splitChains(chains)));
  if (quantities.length === 0) return { rHat: STUCK_R_HAT, bulkEss: 1, tailEss: 1, divergences };
  return {
    rHat: Math.min(Math.max(...quantities.map(rHat)), STUCK_R_HAT),
    bulkEss: Math.min(...quantities.map(effectiveSampleSize)),
    tailEss: Math.min(...quantities.map(tailEffectiveSampleSize)),
    divergences,
  };
}

const formatPercent = (share: number) => `${Math.round(100 * share)}%`;

/** Each sampler reports only some of these statistics. */
function listWarnings(
  mixing: Mixing,
  { clamped = 0, shortened = 0, cut = 0, bounded = 0 }: Run<unknown>["statistics"],
  maxRHat: number,
): string[] {
  const warnings: string[] = [];
  const hasMixed = mixing.rHat <= maxRHat;
  if (!hasMixed)
    warnings.push(
      `The chains have not mixed: R-hat is ${mixing.rHat.toFixed(2)}, and should be below ${maxRHat}. Raise warmup and thin.`,
    );
  if (mixing.divergences > 0)
    warnings.push(
      `${mixing.divergences} steps after warm-up diverged, which biases the draws. Raise targetAcceptance.`,
    );
  if (clamped > 0.1)
    warnings.push(
      `The noise of the batches alone overheats ${formatPercent(clamped)} of the coordinates. Lower the step size, or raise batchSize.`,
    );
  if (shortened > 0.01)
    warnings.push(
      `${formatPercent(shortened)} of the gradients were so large that they were clipped. Raise probes or rank, or lower finalStepSize.`,
    );
  if (cut > 0)
    warnings.push("Some solves were cut short, which biases the draws. Raise maxSolverIterations.");
  if (bounded > 0)
    warnings.push(
      "The gradients had too little noise to set a stable step, so it was held at its bound.",
    );
  return warnings;
}

/**
 * Measures how well the chains of a run mixed, and lists the reasons not to trust them.
 *
 * @param values - The quantities to monitor, as chains × draws × quantities.
 */
export function diagnoseMixing(
  values: Tensor,
  run: Run<unknown>,
  maxRHat: number,
): { mixing: Mixing; warnings: string[] } {
  const mixing = measureMixing(values, run.divergences);
  return { mixing, warnings: listWarnings(mixing, run.statistics, maxRHat) };
}

/**
 * The diagnostics that a sampling method saves with its posterior.
 *
 * @param monitored - The quantities to monitor, with a first axis over the draws of all the chains.
 * @param rows - The number of training rows, by which the loss trace is divided.
 */
export function diagnoseFit(
  run: Run<unknown>,
  plan: Plan,
  monitored: Tensor,
  rows: number,
): Diagnostics {
  const { logDensities } = run;
  const traced = spreadIndices(logDensities.length, MAX_TRACE_LENGTH);
  const byChain = T.reshape(monitored, [plan.chains, plan.draws, -1]);
  return {
    steps: plan.chains * chainLength(plan),
    lossTrace: traced.map((i) => -logDensities[i] / rows),
    ...diagnoseMixing(byChain, run, MAX_METHOD_R_HAT),
  };
}
