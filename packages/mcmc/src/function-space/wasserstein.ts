// The V-stage: variational inference with distances from the prior that need only draws.
import {
  type FitContext,
  type LikelihoodParams,
  type MeanField,
  train,
  type Trained,
  type TrainingSettings,
  type Weights,
} from "@fsvi/model";
import { drawDeviation, expectedNll, type NetworkSetup } from "@fsvi/model/internal";
import type { Critic } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Functions } from "./energy";
import { drawGaussian, type Measurement, type Measurements } from "./measurements";

export interface Variational {
  readonly q: MeanField;
  readonly noise: LikelihoodParams;
}

export const drawWeights = (q: MeanField, key: Key): Weights =>
  T.treeMap((a, b) => T.add(a, b), q.mean, drawDeviation(q, key));

/** M₂: the mean gap between the variances of functions of count × M × latents and the prior's, summed over the latents. */
export function varianceGap(f: Tensor, { factor }: Measurement): Tensor {
  const own = T.div(T.sum(T.square(T.sub(f, T.mean(f, 0))), 0), f.shape[0] - 1);
  return T.sum(
    T.mean(T.abs(T.sub(T.cast(own, "float64"), T.transpose(T.sum(T.square(factor), 2)))), 0),
  );
}

/** The critic is trained again after so many steps; and after so many of those the set changes, and it starts afresh. */
const STEPS_PER_ROUND = 10;
const ROUNDS_PER_SET = 5;

interface Settings extends Pick<TrainingSettings, "steps" | "batchSize" | "optimizer"> {
  readonly trainingSamples: number;
  readonly criticSteps: number;
  readonly wassersteinWeight: number;
  readonly varianceWeight: number;
}

export function variationalStage(
  { likelihood, data, architecture }: NetworkSetup,
  {
    functions,
    measurements,
    critic,
  }: { functions: Functions; measurements: Measurements; critic: Critic },
  start: Variational,
  settings: Settings,
  { key, monitor }: FitContext,
): Promise<Trained<Variational>> {
  const { trainingSamples: draws } = settings;
  const [roundKeys, trainKey] = T.splitKey(key);
  const drawn = (q: MeanField, x: Tensor, source: Key) =>
    T.vmap((k: Key) => functions(drawWeights(q, k), x))(T.splitKeys(source, draws));
  const bothSides = T.jit((q: MeanField, index: Tensor, source: Key) => {
    const set = measurements.at(index);
    const [ownKey, priorKey] = T.splitKey(source);
    return [drawn(q, set.x, ownKey), drawGaussian(set, draws, priorKey)];
  });

  let round = 0;
  let index = T.scalar(0, "int32");
  let judge = {} as Weights;
  function nextRound({ q }: Variational) {
    const [setKey, initKey, drawKey, criticKey] = T.splitKey(T.foldIn(roundKeys, round), 4);
    if (round++ % ROUNDS_PER_SET === 0)
      [index, judge] = [T.randomInt(setKey, measurements.size, []), critic.init(initKey)];
    const [own, prior] = bothSides(q, index, drawKey);
    judge = critic.trained(judge, own, prior, settings.criticSteps, criticKey);
    return { index, judge };
  }

  return train(
    {
      params: start,
      data,
      adaptation: {
        initial: nextRound(start),
        isDue: (step) => step % STEPS_PER_ROUND === 0,
        update: async (params) => nextRound(params),
      },
      loss({ q, noise }, batch, stepKey, adapted) {
        const set = measurements.at(adapted.index);
        const [ownKey, priorKey] = T.splitKey(stepKey);
        const rows = batch.x.shape[0];
        const f = drawn(q, T.concat([batch.x, T.cast(set.x, batch.x.dtype)]), ownKey);
        const measured = T.slice(f, rows, f.shape[1], 1);
        const distance = T.mul(
          T.cast(
            critic.gap(adapted.judge, measured, drawGaussian(set, draws, priorKey)),
            "float64",
          ),
          architecture.outputs,
        );
        const penalty = T.add(
          T.mul(distance, settings.wassersteinWeight),
          T.mul(varianceGap(measured, set), settings.varianceWeight),
        );
        return T.add(
          expectedNll(likelihood, noise, T.slice(f, 0, rows, 1), batch),
          T.cast(T.div(penalty, batch.total), architecture.dtype),
        );
      },
    },
    { ...settings, validationFraction: 0, patience: 1 },
    { key: trainKey, monitor },
  );
}
