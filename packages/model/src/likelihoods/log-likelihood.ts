// What methods ask of any likelihood.
import { div, exp, mul, reshape, ShapeError, sum, type Tensor } from "@fsvi/tensor-core";
import type { Scaling } from "../data/scaling";
import type { Likelihood, LikelihoodParams, RegressionLikelihood } from "./likelihood";

/** The likelihood of targets that were standardised by this scaling. */
export function bindToTargets(likelihood: Likelihood, targets: Scaling): Likelihood {
  if (likelihood.task === "classification" || !likelihood.forTargets) return likelihood;
  return likelihood.forTargets(targets);
}

/** Logits divided by the calibrated temperature, if there is one. */
export function applyTemperature(f: Tensor, { logTemperature }: LikelihoodParams): Tensor {
  if (!logTemperature) return f;
  const broadcastShape = [...logTemperature.shape, 1, 1].slice(-f.rank);
  return div(f, exp(reshape(logTemperature, broadcastShape)));
}

function computeTargetLogProbs(
  likelihood: RegressionLikelihood,
  params: LikelihoodParams,
  f: Tensor,
  y: Tensor,
): Tensor {
  return likelihood.observedLogProb?.(params, f, y) ?? likelihood.law(params, f).logProb(y);
}

/**
 * log p(y | f) for each row: from `f` of shape […, n, latents] and `y` of shape [n, outputs] (one-hot
 * for classes) to […, n]. Targets are never broadcast.
 */
export function logLikelihood(
  likelihood: Likelihood,
  params: LikelihoodParams,
  f: Tensor,
  y: Tensor,
): Tensor {
  if (
    y.rank !== 2 ||
    f.shape.at(-2) !== y.shape[0] ||
    f.shape.at(-1) !== likelihood.latents(y.shape[1])
  ) {
    throw new ShapeError(
      `Outputs of shape [${f.shape.join(", ")}] do not fit targets of shape [${y.shape.join(", ")}].`,
    );
  }
  if (likelihood.task === "regression")
    return sum(computeTargetLogProbs(likelihood, params, f, y), -1);
  const logits = applyTemperature(f, params);
  if (likelihood.logLikelihood) return likelihood.logLikelihood(logits, y);
  return sum(mul(likelihood.logProbabilities(logits), y), -1);
}

/**
 * The log likelihood as a sum of one term for each latent, if it is one: a function from `f` of
 * shape […, n, latents] to terms of that shape.
 */
export function factorizeLikelihood(
  likelihood: Likelihood,
  outputs: number,
): ((params: LikelihoodParams, f: Tensor, y: Tensor) => Tensor) | undefined {
  if (likelihood.task === "classification") {
    const { logFactors } = likelihood;
    return logFactors && ((_, f, y) => logFactors(f, y));
  }
  if (likelihood.latents(outputs) !== outputs) return undefined;
  return (params, f, y) => computeTargetLogProbs(likelihood, params, f, y);
}

/** The noise variance, if the likelihood adds Gaussian noise of a constant size to its latents. */
export function getNoiseVariance(
  likelihood: Likelihood,
  params: LikelihoodParams,
): Tensor | undefined {
  return likelihood.task === "regression" ? likelihood.noiseVariance?.(params) : undefined;
}

/** Whether the likelihood has a `logNoise` among its parameters that a method may fit. */
export function learnsNoise(likelihood: Likelihood, params: LikelihoodParams): boolean {
  return likelihood.task === "regression" && "logNoise" in params && !likelihood.hasFixedNoise;
}
