// Acquisition functions: the information, in nats, that measuring each candidate is expected to give.
import { OptionError, type Posterior, type RegressionPosterior } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { rankDescending } from "./rank";

/** Maxima are sampled from this many posterior functions, each over this many of the most promising candidates. */
const SAMPLED_MAXIMA = 32;
const PROMISING_CANDIDATES = 400;

/** Gives a candidate with no variance at all a score of 0, and not 0 / 0. */
const MIN_VARIANCE = 1e-200;

/**
 * The mutual information between each row's observation and the function. For regression it is that of a Gaussian,
 * ½ log(1 + epistemic variance / noise variance), summed over the outputs.
 */
export function computeInformationGain(posterior: Posterior, x: Tensor): number[] {
  if (posterior.task === "classification") return posterior.predict(x).mutualInformation;
  const predictive = posterior.predict(x);
  const shape = [x.shape[0], -1];
  const totalVariance = T.reshape(T.tensor(predictive.variance), shape);
  const epistemicVariance = T.reshape(T.tensor(predictive.epistemicVariance), shape);
  const noiseFloor = T.maximum(T.mul(totalVariance, 1e-15), MIN_VARIANCE);
  const noiseVariance = T.maximum(T.sub(totalVariance, epistemicVariance), noiseFloor);
  const logRatios = T.log1p(T.div(epistemicVariance, noiseVariance));
  return T.mul(T.sum(logRatios, 1), 0.5).toArray();
}

/**
 * Max-value entropy search (Wang and Jegelka, 2017): the mean over sampled maxima y* of γ φ(γ) / 2Φ(γ) − log Φ(γ),
 * with γ = (y* − mean) / deviation. `mean`, `deviation` and the result have one entry for each candidate.
 */
export function maxValueEntropy(mean: Tensor, deviation: Tensor, maxima: Tensor): Tensor {
  const gamma = T.div(T.sub(T.expandDims(maxima, 1), mean), deviation);
  const logPdf = T.mul(T.add(T.square(gamma), Math.log(2 * Math.PI)), -0.5);
  const logCdf = T.logNormalCdf(gamma);
  const pdfOverCdf = T.exp(T.sub(logPdf, logCdf));
  const entropyReductions = T.sub(T.mul(T.mul(gamma, pdfOverCdf), 0.5), logCdf);
  return T.mean(entropyReductions, 0);
}

/** The information that each row gives about the best value among all the rows. */
export function computeOptimumInformation(
  posterior: Posterior,
  x: Tensor,
  goal: "maximize" | "minimize",
  seed: number,
): number[] {
  const predictive =
    posterior.task === "regression" ? (posterior as RegressionPosterior).predict(x) : undefined;
  if (!predictive || Array.isArray(predictive.mean[0]))
    throw new OptionError(
      'To maximise or minimise, the model must predict one number. For others the goal is "learn".',
    );
  // Without epistemic uncertainty there is nothing to gain.
  const { epistemicVariance } = predictive;
  if (!epistemicVariance.some((variance) => variance > 0)) return epistemicVariance;

  const sign = goal === "maximize" ? 1 : -1;
  const mean = T.mul(T.tensor(predictive.mean), sign);
  const varianceFloor = T.maximum(T.mul(T.tensor(predictive.variance), 1e-12), MIN_VARIANCE);
  const deviation = T.sqrt(T.maximum(T.tensor(epistemicVariance), varianceFloor));

  const upperBounds = T.add(mean, T.mul(deviation, 3));
  const promisingRows = rankDescending(upperBounds.data()).slice(0, PROMISING_CANDIDATES);
  const functions = posterior.sampleFunctions(T.gather(x, promisingRows), {
    count: SAMPLED_MAXIMA,
    seed,
  });
  const sampledMaxima = T.max(T.mul(T.tensor(functions), sign), 1);

  // A sampled maximum below the best mean would reward measuring what is known already.
  const [bestRow] = rankDescending(mean.data());
  const lowestMaximum = mean.data()[bestRow] + deviation.data()[bestRow];
  return maxValueEntropy(mean, deviation, T.maximum(sampledMaxima, lowestMaximum)).toArray();
}
