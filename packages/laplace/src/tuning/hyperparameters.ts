// The hyperparameters that are tuned with the weights fixed: the prior precisions, and a learned Gaussian noise.
import type { LikelihoodParams } from "@fsvi/model";
import { getNoiseVariance, NOISE_FLOOR } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { clamp } from "../common/tensors";
import type { Design } from "../curvature/design";
import type { ObservationModel } from "../curvature/observation";
import type { Hyperparameters } from "../curvature/structure";

export interface TuningParams {
  /** The log prior precision of each group of weights. */
  readonly logPrecision: Tensor;
  /** The log of a factor on the noise variances at which the curvature was measured. */
  readonly logNoiseScale: Tensor;
}

/**
 * Whether there is a Gaussian noise to tune. Tuning writes its result to the parameter `logNoise`, so a
 * likelihood without that parameter keeps its noise, as does one that was given a `noiseVariance`.
 */
export function tunesNoise({ likelihood, likelihoodParams }: ObservationModel): boolean {
  if (likelihood.task !== "regression" || !likelihood.noiseVariance) return false;
  return "logNoise" in likelihoodParams && !likelihood.hasFixedNoise;
}

/** The noise variance of each output, for a likelihood that is known to be Gaussian. */
export const requireNoiseVariance = ({ likelihood, likelihoodParams }: ObservationModel): Tensor =>
  getNoiseVariance(likelihood, likelihoodParams) as Tensor;

/** A group whose weights vanish sends its precision to infinity, which is pruning. This only stops an overflow. */
const MAX_LOG_PRECISION = 20;

/** Keeps the parameters within what a likelihood and float64 can hold. A noise that is not learned is not scaled. */
export function clampParams(params: TuningParams, observation: ObservationModel): TuningParams {
  const logPrecision = clamp(params.logPrecision, -MAX_LOG_PRECISION, MAX_LOG_PRECISION);
  if (!tunesNoise(observation)) return { logPrecision, logNoiseScale: T.scalar(0) };
  const minLogScale = T.log(T.div(2 * NOISE_FLOOR, T.min(requireNoiseVariance(observation))));
  return { logPrecision, logNoiseScale: T.maximum(params.logNoiseScale, minLogScale) };
}

/** Turns the noise scale into a gain: the Gauss-Newton matrix goes as 1 / σ², and squared gradients as 1 / σ⁴. */
export function toHyperparameters(
  { logPrecision, logNoiseScale }: TuningParams,
  { choices }: Design,
): Hyperparameters {
  const exponent = choices.curvature === "empirical-fisher" ? -2 : -1;
  return { logPrecision, logGain: T.mul(logNoiseScale, exponent) };
}

/** The likelihood's parameters, with a learned noise variance multiplied by exp(`logNoiseScale`). */
export function scaleNoise(observation: ObservationModel, logNoiseScale: Tensor): LikelihoodParams {
  if (!tunesNoise(observation)) return observation.likelihoodParams;
  const variance = T.mul(requireNoiseVariance(observation), T.exp(logNoiseScale));
  return { logNoise: T.log(T.maximum(T.sub(variance, NOISE_FLOOR), NOISE_FLOOR)) };
}
