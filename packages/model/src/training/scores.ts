// The scores that training minimises, and those by which it stops and calibrates.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { normalLaw } from "../likelihoods/gaussian";
import type { Likelihood, LikelihoodParams } from "../likelihoods/likelihood";
import { getNoiseVariance, learnsNoise, logLikelihood } from "../likelihoods/log-likelihood";
import type { Latent, Representation } from "../representations/representation";
import { type Batch, batchMean } from "./batches";

/** The batch's mean of −log p(y | f), for `f` of shape [draws?, n, latents]. */
export function expectedNll(
  likelihood: Likelihood,
  params: LikelihoodParams,
  f: Tensor,
  batch: Batch,
): Tensor {
  return T.mul(batchMean(logLikelihood(likelihood, params, f, batch.y), batch), -1);
}

/** The log density of each row's targets under the equal mixture of a latent's components. */
export function logPredictiveDensity(
  { mean, variance }: Latent,
  likelihood: Likelihood,
  params: LikelihoodParams,
  y: Tensor,
): Tensor {
  const noiseVariance = getNoiseVariance(likelihood, params);
  const logProbs =
    variance && noiseVariance
      ? T.sum(normalLaw(mean, T.add(variance, noiseVariance)).logProb(y), -1)
      : logLikelihood(likelihood, params, mean, y);
  return T.sub(T.logSumExp(logProbs, 0), Math.log(mean.shape[0]));
}

const BISECTIONS = 12;

/** How far calibration may raise the logarithm of a noise variance or a temperature. */
const MAX_INCREASE = 12;

/** For each entry, the least value from `start` up at which `loss` stops falling, by bisection. */
function minimizeUpwards(loss: (value: Tensor) => Tensor, start: Tensor): Tensor {
  const halveBracket = ([low, high]: Tensor[]) => {
    const middle = T.mul(T.add(low, high), 0.5);
    const isFalling = T.less(T.grad(loss)(middle), 0);
    return [T.where(isFalling, middle, low), T.where(isFalling, high, middle)];
  };
  const [low] = T.loop(BISECTIONS, halveBracket, [start, T.add(start, MAX_INCREASE)]);
  return low;
}

/**
 * Calibrates the likelihood on a validation batch, and gives the predictive's mean negative log density there.
 *
 * A flexible network fits its training rows better than new ones, so it ends up overconfident. Held-out
 * rows correct that: by raising a learned noise, or for classification the temperature (Guo et al., 2017).
 * Neither is ever lowered, since a few rows that happen to be easy should not narrow an error bar.
 */
export function scoreHeldOut(
  representation: Representation,
  likelihood: Likelihood,
  trained: LikelihoodParams,
  batch: Batch,
): { likelihoodParams: LikelihoodParams; loss: Tensor } {
  const isGaussian = getNoiseVariance(likelihood, trained) !== undefined;
  const latent = representation.latent(batch.x, isGaussian);
  const computeNll = (params: LikelihoodParams) =>
    T.neg(batchMean(logPredictiveDensity(latent, likelihood, params, batch.y), batch));
  const calibrate = (name: string, start: Tensor) =>
    minimizeUpwards((value) => computeNll({ ...trained, [name]: value }), start);

  let likelihoodParams = trained;
  if (likelihood.task === "classification") {
    const logTemperature = calibrate("logTemperature", T.zeros([], latent.mean.dtype));
    likelihoodParams = { ...trained, logTemperature };
  } else if (learnsNoise(likelihood, trained)) {
    // The same rows choose the checkpoint, which makes them optimistic, so add one standard error.
    const logNoise = calibrate("logNoise", trained.logNoise);
    const margin = T.mul(T.less(trained.logNoise, logNoise), Math.sqrt(2 / batch.weights.size));
    likelihoodParams = { ...trained, logNoise: T.add(logNoise, margin) };
  }
  return { likelihoodParams, loss: computeNll(likelihoodParams) };
}
