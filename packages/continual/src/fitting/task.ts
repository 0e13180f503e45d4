// Training on one task, under a penalty that stands for the others.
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
import { expectedNll, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawRowByRow, draws } from "@fsvi/vi/internal";
import type { GradientOptions } from "../core/options";
import type { Learned, Lesson } from "../core/rule";

/** In the units of the negative log likelihood summed over the task's rows. */
export type Penalty<Params, Adapted = undefined> = (
  params: Params,
  key: Key,
  adapted: Adapted,
) => Tensor;

export interface Taught<Params> extends Pick<Learned, "noise" | "diagnostics"> {
  readonly params: Params;
}

export const squaredNorm = (weights: Weights): Tensor =>
  sumOf(T.treeMap((leaf) => T.square(leaf), weights));

/** What the head's earlier rows say about its noise: their count and mean squared error are all that matters. */
export function pastNoise(
  { head, observers, pastRows }: Lesson,
  { logNoise }: LikelihoodParams,
): Tensor {
  if (!logNoise) return T.scalar(0);
  const change = T.sub(logNoise, observers[head].noise.logNoise);
  return T.mul(sumOf(T.add(T.expm1(T.neg(change)), change)), pastRows[head] / 2);
}

export function trainOn<Params, Adapted>(
  lesson: Lesson,
  { steps, batchSize, optimizer }: { steps: number; batchSize: number; optimizer: Optimizer },
  objective: Omit<Objective<Params, Adapted>, "data">,
): Promise<Trained<Params>> {
  return train(
    { ...objective, data: lesson.rows },
    { steps, batchSize, optimizer, validationFraction: 0, patience: 1 },
    lesson,
  );
}

type WithNoise<Params> = { own: Params; noise: LikelihoodParams };

async function fitTask<Params, Adapted>(
  lesson: Lesson,
  options: GradientOptions,
  start: Params,
  outputs: (params: Params, batch: Batch, key: Key) => Tensor,
  penalty: Penalty<Params, Adapted>,
  adaptation?: Objective<WithNoise<Params>, Adapted>["adaptation"],
): Promise<Taught<Params>> {
  const { likelihood, noise: initial } = lesson.observers[lesson.head];
  const { params, diagnostics } = await trainOn<WithNoise<Params>, Adapted>(lesson, options, {
    params: { own: start, noise: initial },
    adaptation,
    loss({ own, noise }, batch, key, adapted) {
      const [outputKey, penaltyKey] = T.splitKey(key);
      const past = T.add(
        T.cast(penalty(own, penaltyKey, adapted), "float64"),
        pastNoise(lesson, noise),
      );
      return T.add(
        expectedNll(likelihood, noise, outputs(own, batch, outputKey), batch),
        T.cast(T.div(past, batch.total), lesson.heads.dtype),
      );
    },
  });
  return { params: params.own, noise: params.noise, diagnostics };
}

/** One network, from where the last task left it. */
export function fitPoint<Adapted = undefined>(
  lesson: Lesson,
  options: GradientOptions,
  penalty: Penalty<Weights, Adapted>,
  adaptation?: Objective<WithNoise<Weights>, Adapted>["adaptation"],
): Promise<Taught<Weights>> {
  const { heads, head, belief } = lesson;
  return fitTask(
    lesson,
    options,
    belief.mean,
    (weights, { x }) => heads.apply(weights, head, x),
    penalty,
    adaptation,
  );
}

export const fieldOf = ({ belief }: Lesson): MeanField => ({
  mean: belief.mean,
  logVariance: belief.logVariance as Weights,
});

/** Independent Gaussian weights, with each layer's outputs drawn in their place. */
export function fitField(
  lesson: Lesson,
  options: GradientOptions & { trainingSamples: number },
  penalty: Penalty<MeanField>,
  start = fieldOf(lesson),
): Promise<Taught<MeanField>> {
  const { heads, head } = lesson;
  const outputs = (q: MeanField, { x }: Batch, key: Key) =>
    draws(
      (k) => drawRowByRow(heads.architectures[head], heads.fieldOf(q, head), x, k),
      options.trainingSamples,
      key,
    );
  return fitTask(lesson, options, start, outputs, penalty);
}
