// Scoring a predictive on held-out rows.
import {
  add,
  grad,
  logSumExp,
  loop,
  maximum,
  minimum,
  mul,
  sub,
  sum,
  type Tensor,
} from "@fsvi/tensor-core";
import { normalLaw } from "../likelihoods/gaussian";
import {
  additiveNoise,
  type Likelihood,
  type LikelihoodParams,
  logLikelihood,
} from "../likelihoods/likelihood";
import type { Representation } from "../representations/representation";
import type { Batch } from "./batches";
import { batchMean } from "./network-training";

/** Enough to rank checkpoints, since each is scored with the same draws. */
export const VALIDATION_SAMPLES = 20;

const CALIBRATION_STEPS = 20;

/**
 * The predictive's mean negative log density on a batch, after calibrating the noise on it.
 *
 * A flexible network fits its training rows better than new ones, so the noise that it learns there
 * is too small. Fisher scoring on the held-out rows corrects that. It only ever raises the noise:
 * a few rows that happen to be easy should not narrow the error bars.
 */
export function scoreHeldOut(
  representation: Representation,
  likelihood: Likelihood,
  trained: LikelihoodParams,
  batch: Batch,
): { noise: LikelihoodParams; loss: Tensor } {
  const { mean, variance } = representation.latent(
    batch.x,
    additiveNoise(likelihood, trained) !== undefined,
  );
  const nll = (params: LikelihoodParams) => {
    const noise = additiveNoise(likelihood, params);
    const logProbs =
      variance && noise
        ? sum(normalLaw(mean, add(variance, noise)).logProb(batch.y), -1)
        : logLikelihood(likelihood, params, mean, batch.y);
    return sub(Math.log(mean.shape[0]), batchMean(logSumExp(logProbs, 0), batch));
  };
  if (!trained.logNoise) return { noise: trained, loss: nll(trained) };

  const slope = grad((logNoise: Tensor) => nll({ ...trained, logNoise }));
  const improve = (logNoise: Tensor) =>
    maximum(add(logNoise, minimum(mul(slope(logNoise), -2), 1)), trained.logNoise);
  const noise = { ...trained, logNoise: loop(CALIBRATION_STEPS, improve, trained.logNoise) };
  return { noise, loss: nll(noise) };
}
