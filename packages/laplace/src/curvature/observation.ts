// What a likelihood contributes to the curvature: directions r in the outputs, with Λ = Σ r rᵀ.
import { type Likelihood, type LikelihoodParams, logLikelihood, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** A likelihood with its parameters, in float64. */
export interface ObservationModel {
  readonly likelihood: Likelihood;
  readonly likelihoodParams: LikelihoodParams;
}

/** Standardised inputs and their targets. */
export interface Rows {
  readonly x: Tensor;
  readonly y: Tensor;
}

export type CurvatureKind = "gauss-newton" | "sampled-fisher" | "empirical-fisher";

/** Σ log p(y | f) over the rows. */
export function sumLogLikelihood(
  { likelihood, likelihoodParams }: ObservationModel,
  f: Tensor,
  y: Tensor,
): Tensor {
  return T.sum(logLikelihood(likelihood, likelihoodParams, f, y));
}

/** d log p(y | f) / df, for each row. */
export function logLikelihoodGradient(observation: ObservationModel, f: Tensor, y: Tensor): Tensor {
  return T.grad((outputs: Tensor) => sumLogLikelihood(observation, outputs, y))(f);
}

/** The directions r whose Σ r rᵀ is the Fisher information in f, as k × n × outputs. */
export function fisherFactor(
  { likelihood, likelihoodParams }: ObservationModel,
  f: Tensor,
  y: Tensor,
): Tensor {
  if (!likelihood.fisherFactor) {
    throw new OptionError(
      `The ${likelihood.toJSON().type} likelihood has no fisherFactor. Give it one, or use curvature: "empirical-fisher".`,
    );
  }
  if (!likelihoodParams.logTemperature) return likelihood.fisherFactor(likelihoodParams, f, y);
  // A temperature divides the logits, and so their factor too.
  const temperature = T.exp(likelihoodParams.logTemperature);
  return T.div(likelihood.fisherFactor(likelihoodParams, T.div(f, temperature), y), temperature);
}

/** The directions for one kind of curvature, as k × n × outputs. Both Fisher estimates have k = 1. */
export function computeDirections(
  kind: CurvatureKind,
  observation: ObservationModel,
  f: Tensor,
  y: Tensor,
  key: Key,
): Tensor {
  if (kind === "empirical-fisher") return T.expandDims(logLikelihoodGradient(observation, f, y), 0);
  const factor = fisherFactor(observation, f, y);
  if (kind === "gauss-newton") return factor;
  const coinFlips = T.randomBernoulli(key, 0.5, factor.shape.with(2, 1));
  const signs = T.sub(T.mul(coinFlips, 2), 1);
  return T.sum(T.mul(factor, signs), 0, { keepDims: true });
}
