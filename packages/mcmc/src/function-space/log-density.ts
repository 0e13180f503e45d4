// The posterior over weights when the prior is on the function's values at measurement sets.
import type { LikelihoodParams, Weights } from "@fsvi/model";
import type { NetworkSetup } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawBatch, scaledLogLikelihood } from "../networks/target";
import type { NoisyLogDensity } from "../samplers/stochastic";
import { gaussianLogDensity, type MeasurementPool, type MeasurementSet } from "./measurements";

/** The model's latent functions at some inputs, as n × latents. */
export type Forward = (weights: Weights, x: Tensor) => Tensor;

/** A model's functions, and the prior on them. */
export interface FunctionSpaceModel {
  readonly forward: Forward;
  readonly measurements: MeasurementPool;
}

/** The prior's log density of the model's functions at one measurement set. */
export const measurementLogPrior = (
  forward: Forward,
  set: MeasurementSet,
  weights: Weights,
): Tensor => gaussianLogDensity(set, T.expandDims(forward(weights, set.x), 0));

/** The same, at a set that the key draws. */
export function estimateLogPrior(
  { forward, measurements }: FunctionSpaceModel,
  weights: Weights,
  key: Key,
): Tensor {
  const set = measurements.at(T.randomInt(key, measurements.size, []));
  return measurementLogPrior(forward, set, weights);
}

/** The log posterior, estimated on a random batch and a random measurement set. */
export function createFunctionSpaceLogDensity(
  setup: NetworkSetup,
  model: FunctionSpaceModel,
  { noise, batchSize }: { noise: LikelihoodParams; batchSize: number },
): NoisyLogDensity<Weights> {
  return (weights, key) => {
    const [batchKey, setKey] = T.splitKey(key);
    const batch = drawBatch(setup, batchSize, batchKey);
    const logLikelihood = scaledLogLikelihood(setup, noise, model.forward(weights, batch.x), batch);
    return T.add(logLikelihood, estimateLogPrior(model, weights, setKey));
  };
}
