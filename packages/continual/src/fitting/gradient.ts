// Trains on one task by gradient descent, under a penalty that stands for the earlier tasks.
import {
  type Batch,
  type LikelihoodParams,
  type MeanField,
  type Objective,
  type Optimizer,
  train,
  type Trained,
  type Weights,
} from "@fsvi/model";
import { expectedNll } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawWithLocalReparameterization, stackDraws } from "@fsvi/vi/internal";
import type { MultiHeadNetwork } from "../core/multi-head";
import type { GradientOptions } from "../core/options";
import { getPreviousMeanField, type TaskContext, type TaskResult } from "../core/task-context";

/**
 * It is added to the negative log likelihood summed over the task's rows.
 *
 * @param step - How many steps are done, as a float64 scalar.
 * @param adapted - Values that change during training, but not by gradients.
 */
export type Penalty<Params, Adapted = undefined> = (
  params: Params,
  key: Key,
  step: Tensor,
  adapted: Adapted,
) => Tensor;

export interface TaskFit<Params> extends Pick<TaskResult, "likelihoodParams" | "diagnostics"> {
  readonly params: Params;
}

/**
 * The negative log likelihood of the head's earlier rows as a function of its Gaussian noise, up to
 * a constant. It depends only on their count and their mean squared error, which is the last noise.
 */
export function computePastNoiseLoss(
  { head, likelihoods, pastRows }: TaskContext,
  { logNoise }: LikelihoodParams,
): Tensor {
  if (!logNoise) return T.scalar(0);
  const logRatio = T.sub(logNoise, likelihoods[head].likelihoodParams.logNoise);
  return T.mul(T.treeSum(T.add(T.expm1(T.neg(logRatio)), logRatio)), pastRows[head] / 2);
}

export const countStepsDone = ({ progress }: Batch, steps: number): Tensor =>
  T.floor(T.add(T.mul(progress as Tensor, steps), 0.5));

/** Runs `train` on all the task's rows, without a validation set. */
export function trainOnTask<Params, Adapted>(
  { data, key, monitor }: TaskContext,
  { steps, batchSize, optimizer }: { steps: number; batchSize: number; optimizer: Optimizer },
  objective: Omit<Objective<Params, Adapted>, "data">,
): Promise<Trained<Params>> {
  const settings = { steps, batchSize, optimizer, validationFraction: 0, patience: 1 };
  return train({ ...objective, data }, settings, { key, monitor });
}

/** What is trained: the weights or their distribution, and the likelihood's parameters. */
interface Trainable<Params> {
  readonly params: Params;
  readonly likelihoodParams: LikelihoodParams;
}

type Adaptation<Params, Adapted> = Objective<Trainable<Params>, Adapted>["adaptation"];

interface PenalizedObjective<Params, Adapted> {
  readonly start: Params;
  computeOutputs(params: Params, x: Tensor, key: Key): Tensor;
  readonly penalty: Penalty<Params, Adapted>;
  readonly adaptation?: Adaptation<Params, Adapted>;
}

async function fitPenalized<Params, Adapted>(
  task: TaskContext,
  options: GradientOptions,
  { start, computeOutputs, penalty, adaptation }: PenalizedObjective<Params, Adapted>,
): Promise<TaskFit<Params>> {
  const { likelihood, likelihoodParams: initialNoise } = task.likelihoods[task.head];
  const trained = await trainOnTask<Trainable<Params>, Adapted>(task, options, {
    params: { params: start, likelihoodParams: initialNoise },
    adaptation,
    loss({ params, likelihoodParams }, batch, key, adapted) {
      const [outputKey, penaltyKey] = T.splitKey(key);
      const step = countStepsDone(batch, options.steps);
      const weightPenalty = T.cast(penalty(params, penaltyKey, step, adapted), "float64");
      const pastLoss = T.add(weightPenalty, computePastNoiseLoss(task, likelihoodParams));
      const nll = expectedNll(
        likelihood,
        likelihoodParams,
        computeOutputs(params, batch.x, outputKey),
        batch,
      );
      return T.add(nll, T.cast(T.div(pastLoss, batch.total), task.network.dtype));
    },
  });
  return { ...trained.params, diagnostics: trained.diagnostics };
}

/** Fits a point estimate of the weights, starting from the last task's. */
export function fitPointEstimate<Adapted = undefined>(
  task: TaskContext,
  options: GradientOptions,
  penalty: Penalty<Weights, Adapted>,
  adaptation?: Adaptation<Weights, Adapted>,
): Promise<TaskFit<Weights>> {
  const { network, head, posterior } = task;
  return fitPenalized(task, options, {
    start: posterior.mean,
    computeOutputs: (weights, x) => network.apply(weights, head, x),
    penalty,
    adaptation,
  });
}

/** One head's outputs under mean-field weights, as samples × rows × outputs. */
export function drawHeadOutputs(
  network: MultiHeadNetwork,
  q: MeanField,
  { head, x }: { head: number; x: Tensor },
  samples: number,
  key: Key,
): Tensor {
  const headQ = network.getHeadMeanField(q, head);
  const draw = (drawKey: Key) =>
    drawWithLocalReparameterization(network.architectures[head], headQ, x, drawKey);
  return stackDraws(draw, samples, key);
}

/** Fits a mean-field Gaussian over the weights, by default starting from the last task's. */
export function fitMeanField(
  task: TaskContext,
  options: GradientOptions & { trainingSamples: number },
  penalty: Penalty<MeanField>,
  start = getPreviousMeanField(task),
): Promise<TaskFit<MeanField>> {
  const { network, head } = task;
  return fitPenalized(task, options, {
    start,
    computeOutputs: (q, x, key) =>
      drawHeadOutputs(network, q, { head, x }, options.trainingSamples, key),
    penalty,
  });
}
