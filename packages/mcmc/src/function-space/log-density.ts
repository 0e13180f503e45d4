import type { LikelihoodParams, Weights } from "@fsvi/model";
import type { NetworkSetup } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { batchOf, scaledLogLikelihood } from "../networks/target";
import type { NoisyLogDensity } from "../samplers/stochastic";
import { logGaussian, type Measurement, type Measurements } from "./measurements";

/** The model's functions at some inputs, as n × latents. */
export type Functions = (weights: Weights, x: Tensor) => Tensor;

export const logPriorAt = (functions: Functions, set: Measurement, weights: Weights): Tensor =>
  logGaussian(set, T.expandDims(functions(weights, set.x), 0));

/** The prior's log density of the functions, at one set that the key picks. */
export const functionLogPrior =
  (functions: Functions, measurements: Measurements) =>
  (weights: Weights, key: Key): Tensor =>
    logPriorAt(functions, measurements.at(T.randomInt(key, measurements.size, [])), weights);

export function functionLogDensity(
  setup: NetworkSetup,
  functions: Functions,
  measurements: Measurements,
  { noise, batchSize }: { noise: LikelihoodParams; batchSize: number },
): NoisyLogDensity<Weights> {
  return (weights, key) => {
    const [batchKey, setKey] = T.splitKey(key);
    const batch = batchOf(setup, batchSize, batchKey);
    return T.add(
      scaledLogLikelihood(setup, noise, functions(weights, batch.x), batch),
      functionLogPrior(functions, measurements)(weights, setKey),
    );
  };
}
