// Scoring a predictive on held-out rows.
import {
  add,
  grad,
  less,
  logSumExp,
  loop,
  mul,
  neg,
  sub,
  sum,
  type Tensor,
  where,
  zeros,
} from "@fsvi/tensor-core";
import { normalLaw } from "../likelihoods/gaussian";
import {
  additiveNoise,
  type Likelihood,
  type LikelihoodParams,
  logLikelihood,
} from "../likelihoods/likelihood";
import type { Latent, Representation } from "../representations/representation";
import type { Batch } from "./batches";
import { batchMean } from "./network-training";

/** Enough to rank checkpoints, since each is scored with the same draws. */
export const VALIDATION_SAMPLES = 20;

const BISECTIONS = 12;

/** How far calibration may raise the logarithm of a noise variance or a temperature. */
const REACH = 12;

/** The least value from `start` up at which `loss` stops falling, for each entry. */
function raised(loss: (value: Tensor) => Tensor, start: Tensor): Tensor {
  const halve = ([low, high]: Tensor[]) => {
    const middle = mul(add(low, high), 0.5);
    const falling = less(grad(loss)(middle), 0);
    return [where(falling, middle, low), where(falling, high, middle)];
  };
  return loop(BISECTIONS, halve, [start, add(start, REACH)])[0];
}

/** The log density of each row's targets under the mixture of a latent's components. */
export function logPredictive(
  { mean, variance }: Latent,
  likelihood: Likelihood,
  params: LikelihoodParams,
  y: Tensor,
): Tensor {
  const noise = additiveNoise(likelihood, params);
  const logProbs =
    variance && noise
      ? sum(normalLaw(mean, add(variance, noise)).logProb(y), -1)
      : logLikelihood(likelihood, params, mean, y);
  return sub(logSumExp(logProbs, 0), Math.log(mean.shape[0]));
}

/**
 * Calibrates the likelihood on a batch, and gives the predictive's mean negative log density there.
 *
 * A flexible network fits its training rows better than new ones, so it ends up too sure. Held-out
 * rows correct that: by raising a learned noise, or for classes the temperature (Guo et al., 2017).
 * Neither is ever lowered, since a few rows that happen to be easy should not narrow an error bar.
 */
export function scoreHeldOut(
  representation: Representation,
  likelihood: Likelihood,
  trained: LikelihoodParams,
  batch: Batch,
): { noise: LikelihoodParams; loss: Tensor } {
  const latent = representation.latent(batch.x, additiveNoise(likelihood, trained) !== undefined);
  const { mean } = latent;
  const nll = (params: LikelihoodParams) =>
    neg(batchMean(logPredictive(latent, likelihood, params, batch.y), batch));
  const calibrated = (name: string, start: Tensor) =>
    raised((value) => nll({ ...trained, [name]: value }), start);

  let noise = trained;
  if (likelihood.task === "classification") {
    noise = { ...trained, logTemperature: calibrated("logTemperature", zeros([], mean.dtype)) };
  } else if (trained.logNoise) {
    // The same rows choose the checkpoint, which flatters it, so err wide by one standard error.
    const logNoise = calibrated("logNoise", trained.logNoise);
    const margin = mul(less(trained.logNoise, logNoise), Math.sqrt(2 / batch.weights.size));
    noise = { ...trained, logNoise: add(logNoise, margin) };
  }
  return { noise, loss: nll(noise) };
}
