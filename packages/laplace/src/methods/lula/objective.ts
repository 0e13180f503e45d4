import type { Weights } from "@fsvi/model";
import { getNoiseVariance, logPredictiveDensity } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { diagonalStructure, sumDiagonal } from "../../curvature/diagonal";
import { fisherFactor, type ObservationModel, type Rows } from "../../curvature/observation";
import type { WeightView } from "../../jacobian/view";
import { probitLogits } from "../../posterior/links";
import { categoricalEntropy } from "../../tuning/validation";

export interface LulaSettings {
  readonly priorPrecision: number;
  /** What the batch's Fisher information is multiplied by. */
  readonly fisherScale: number;
  readonly inlierLoss: "entropy" | "nll";
  readonly spread: "log-variance" | "variance";
}

/** The mean and variance of each output, as n × outputs. */
interface Marginals {
  readonly mean: Tensor;
  readonly variance: Tensor;
}

/** For each row: the predictive entropy in classification, and in regression what `spread` names. */
function computeUncertainty(
  { mean, variance }: Marginals,
  observation: ObservationModel,
  y: Tensor,
  spread: LulaSettings["spread"],
): Tensor {
  const { likelihood, likelihoodParams } = observation;
  if (likelihood.task === "classification") {
    return categoricalEntropy(likelihood.logProbabilities(probitLogits(mean, variance)));
  }
  if (spread === "variance") return T.sum(variance, 1);
  // Other noise than Gaussian counts as the inverse of its Fisher information.
  const noiseVariance =
    getNoiseVariance(likelihood, likelihoodParams) ??
    T.div(1, T.sum(T.square(fisherFactor(observation, mean, y)), 0));
  return T.sum(T.mul(T.log(T.add(variance, noiseVariance)), 0.5), 1);
}

/** The negative log predictive density of each row. */
function computeNll(
  { mean, variance }: Marginals,
  { likelihood, likelihoodParams }: ObservationModel,
  y: Tensor,
): Tensor {
  if (likelihood.task === "classification") {
    const logProbabilities = likelihood.logProbabilities(probitLogits(mean, variance));
    return T.neg(T.sum(T.mul(logProbabilities, y), 1));
  }
  const latent = { mean: T.expandDims(mean, 0), variance: T.expandDims(variance, 0) };
  return T.neg(logPredictiveDensity(latent, likelihood, likelihoodParams, y));
}

/**
 * The uncertainty on inliers less that on outliers, under a diagonal Laplace approximation from the
 * inliers themselves. Its gradient goes through that approximation too.
 */
export function lulaLoss(
  view: WeightView,
  weights: Weights,
  observation: ObservationModel,
  inliers: Rows,
  outliers: Tensor,
  settings: LulaSettings,
): Tensor {
  const structure = diagonalStructure(view);
  const y = T.cast(inliers.y, "float64");
  const getDirections = (output: Tensor) => fisherFactor(observation, T.stopGradient(output), y);
  const curvature = sumDiagonal(view.computeFactors(weights, inliers.x, getDirections).factors);
  const covariance = structure.invert(curvature, {
    logPrecision: T.full([1], Math.log(settings.priorPrecision)),
    logGain: T.scalar(Math.log(settings.fisherScale)),
  });

  function predictMarginals(x: Tensor): Marginals {
    const { output, factors } = view.computeFactors(weights, x);
    return {
      mean: T.stopGradient(output),
      variance: T.diagonal(structure.outputCovariance(curvature, covariance, factors)),
    };
  }

  const onInliers = predictMarginals(inliers.x);
  const inlierLosses =
    settings.inlierLoss === "nll"
      ? computeNll(onInliers, observation, y)
      : computeUncertainty(onInliers, observation, y, settings.spread);
  const onOutliers = predictMarginals(outliers);
  const outlierUncertainty = computeUncertainty(onOutliers, observation, y, settings.spread);
  return T.sub(T.mean(inlierLosses), T.mean(outlierUncertainty));
}
