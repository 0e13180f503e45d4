// The variational stage of fvimc: variational inference with distances from the prior that need only draws.
import {
  type Batch,
  type FitContext,
  type LikelihoodParams,
  type MeanField,
  train,
  type Trained,
  type TrainingSettings,
  type Weights,
} from "@fsvi/model";
import { drawWeightNoise, expectedNll, type NetworkSetup } from "@fsvi/model/authoring";
import type { Critic } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { FunctionSpaceModel } from "./log-density";
import { drawGaussian, type MeasurementSet } from "./measurements";

export interface VariationalParams {
  /** The mean-field Gaussian over the weights. */
  readonly q: MeanField;
  /** The parameters of the likelihood. */
  readonly noise: LikelihoodParams;
}

export const drawWeights = (q: MeanField, key: Key): Weights =>
  T.treeMap((mean, offset) => T.add(mean, offset), q.mean, drawWeightNoise(q, key));

/** M₂: the mean absolute gap between the variances of draws × M × latents and the prior's, summed over the latents. */
function varianceGap(f: Tensor, { factor }: MeasurementSet): Tensor {
  const centered = T.sub(f, T.mean(f, 0));
  const variance = T.cast(T.div(T.sum(T.square(centered), 0), f.shape[0] - 1), "float64");
  const priorVariance = T.transpose(T.sum(T.square(factor), 2));
  return T.sum(T.mean(T.abs(T.sub(variance, priorVariance)), 0));
}

/** The critic is trained further after each round of this many steps. */
const STEPS_PER_ROUND = 10;

/** After this many rounds the measurement set changes, and the critic starts afresh. */
const ROUNDS_PER_SET = 5;

interface StageSettings extends Pick<TrainingSettings, "steps" | "batchSize" | "optimizer"> {
  readonly trainingSamples: number;
  readonly criticSteps: number;
  readonly wassersteinWeight: number;
  readonly varianceWeight: number;
}

/** A critic, and the measurement set that it was trained at. */
interface CriticState {
  readonly setIndex: Tensor;
  readonly weights: Weights;
}

/** Minimises the expected negative log likelihood plus W₁ and M₂ from the prior, while training the critic that estimates W₁. */
export function runVariationalStage(
  { likelihood, data, architecture }: NetworkSetup,
  { forward, measurements, critic }: FunctionSpaceModel & { critic: Critic },
  start: VariationalParams,
  settings: StageSettings,
  { key, monitor }: FitContext,
): Promise<Trained<VariationalParams>> {
  const { trainingSamples: draws, criticSteps } = settings;
  const [roundsKey, trainKey] = T.splitKey(key);
  function drawFunctions(q: MeanField, x: Tensor, drawsKey: Key): Tensor {
    const drawFunction = (drawKey: Key) => forward(drawWeights(q, drawKey), x);
    return T.vmap(drawFunction)(T.splitKeys(drawsKey, draws));
  }
  const drawCriticInputs = T.jit((q: MeanField, setIndex: Tensor, drawKey: Key) => {
    const set = measurements.at(setIndex);
    const [modelKey, priorKey] = T.splitKey(drawKey);
    return {
      modelDraws: drawFunctions(q, set.x, modelKey),
      priorDraws: drawGaussian(set, draws, priorKey),
    };
  });

  let round = 0;
  let criticState: CriticState;
  function trainCritic({ q }: VariationalParams): CriticState {
    const [setKey, initKey, drawKey, criticKey] = T.splitKey(T.foldIn(roundsKey, round), 4);
    if (round % ROUNDS_PER_SET === 0) {
      const setIndex = T.randomInt(setKey, measurements.size, []);
      criticState = { setIndex, weights: critic.init(initKey) };
    }
    round++;
    const { setIndex, weights } = criticState;
    const { modelDraws, priorDraws } = drawCriticInputs(q, setIndex, drawKey);
    const trained = critic.train(weights, modelDraws, priorDraws, criticSteps, criticKey);
    criticState = { setIndex, weights: trained };
    return criticState;
  }

  function loss(
    { q, noise }: VariationalParams,
    batch: Batch,
    stepKey: Key,
    { setIndex, weights: criticWeights }: CriticState,
  ): Tensor {
    const set = measurements.at(setIndex);
    const [modelKey, priorKey] = T.splitKey(stepKey);
    const rows = batch.x.shape[0];
    const f = drawFunctions(q, T.concat([batch.x, T.cast(set.x, batch.x.dtype)]), modelKey);
    const setValues = T.slice(f, rows, f.shape[1], 1);
    const meanGap = critic.gap(criticWeights, setValues, drawGaussian(set, draws, priorKey));
    const wasserstein = T.mul(T.cast(meanGap, "float64"), architecture.outputs);
    const penalty = T.add(
      T.mul(wasserstein, settings.wassersteinWeight),
      T.mul(varianceGap(setValues, set), settings.varianceWeight),
    );
    const nll = expectedNll(likelihood, noise, T.slice(f, 0, rows, 1), batch);
    return T.add(nll, T.cast(T.div(penalty, batch.total), architecture.dtype));
  }

  const adaptation = {
    initial: trainCritic(start),
    isDue: (step: number) => step % STEPS_PER_ROUND === 0,
    update: async (params: VariationalParams) => trainCritic(params),
  };
  return train(
    { params: start, data, adaptation, loss },
    { ...settings, validationFraction: 0, patience: 1 },
    { key: trainKey, monitor },
  );
}
