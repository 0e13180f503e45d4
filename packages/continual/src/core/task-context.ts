// What a learner is given for one task, and what it returns.
import type { ObservationModel, Rows } from "@fsvi/laplace/internal";
import type { Diagnostics, FitContext, LikelihoodParams, MeanField, Weights } from "@fsvi/model";
import type { MultiHeadNetwork } from "./multi-head";
import type { MemoryBlock, WeightPosterior } from "./state";
import { fullLike } from "./weights";

/** One task, with the previous posterior and the memory already grown to its outputs. */
export interface TaskContext extends FitContext {
  readonly network: MultiHeadNetwork;
  /** The index of the task's head. */
  readonly head: number;
  /** The task's rows, standardised and in the network's dtype. */
  readonly data: Rows;
  /** Each head's likelihood, with its noise so far in the network's dtype. */
  readonly likelihoods: readonly ObservationModel[];
  /** How many rows each head has learned from. */
  readonly pastRows: readonly number[];
  /** The posterior after the earlier tasks. */
  readonly posterior: WeightPosterior;
  readonly memory: readonly MemoryBlock[];
  /** The names of the layers that no task has trained. */
  readonly untrainedLayers: readonly string[];
}

export interface TaskResult {
  readonly posterior: WeightPosterior;
  readonly memory?: readonly MemoryBlock[];
  /** The likelihood's parameters for the task's head. */
  readonly likelihoodParams: LikelihoodParams;
  readonly diagnostics: Diagnostics;
}

export const isFirstTask = ({ pastRows }: TaskContext): boolean =>
  pastRows.every((rows) => rows === 0);

/** The previous posterior, for a learner that keeps variances. */
export const getPreviousMeanField = ({ posterior }: TaskContext): MeanField => ({
  mean: posterior.mean,
  logVariance: posterior.logVariance as Weights,
});

/** A copy of `values` with `fill` throughout the layers that no task has trained. */
export function fillUntrainedLayers(task: TaskContext, values: Weights, fill: number): Weights {
  const untrained = Object.fromEntries(task.untrainedLayers.map((name) => [name, values[name]]));
  return { ...values, ...fullLike(untrained, fill) };
}

/** The mean of this task's prior: the previous weights, and 0 for those that are untrained. */
export const getPriorMean = (task: TaskContext): Weights =>
  fillUntrainedLayers(task, task.posterior.mean, 0);

/** The task with new likelihood parameters for its head. */
export function withLikelihoodParams(
  task: TaskContext,
  likelihoodParams: LikelihoodParams,
): TaskContext {
  const { head, likelihoods } = task;
  return {
    ...task,
    likelihoods: likelihoods.with(head, { ...likelihoods[head], likelihoodParams }),
  };
}
