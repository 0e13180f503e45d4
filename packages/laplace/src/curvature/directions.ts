// What a likelihood contributes to the curvature: directions r in the outputs, with Λ = Σ r rᵀ.
import { type Likelihood, type LikelihoodParams, logLikelihood, OptionError } from "@fsvi/model";
import { tempered } from "@fsvi/model/internal";
import {
  expandDims,
  grad,
  type Key,
  mul,
  randomBernoulli,
  sub,
  sum,
  type Tensor,
} from "@fsvi/tensor-core";
import type { Choices } from "./choices";

/** A likelihood with its parameters, in float64. */
export interface Observer {
  readonly likelihood: Likelihood;
  readonly noise: LikelihoodParams;
}

export interface Rows {
  readonly x: Tensor;
  readonly y: Tensor;
}

export const summedLogLikelihood = (
  { likelihood, noise }: Observer,
  f: Tensor,
  y: Tensor,
): Tensor => sum(logLikelihood(likelihood, noise, f, y));

/** d log p(y | f) / df, for each row. */
export const residuals = (observer: Observer, f: Tensor, y: Tensor): Tensor =>
  grad((at: Tensor) => summedLogLikelihood(observer, at, y))(f);

export function fisherFactor({ likelihood, noise }: Observer, f: Tensor, y: Tensor): Tensor {
  // A temperature divides the logits, and so their factor too.
  if (likelihood.fisherFactor)
    return tempered(likelihood.fisherFactor(noise, tempered(f, noise), y), noise);
  throw new OptionError(
    `The ${likelihood.toJSON().type} likelihood has no fisherFactor. Give it one, or use curvature: "empirical-fisher".`,
  );
}

export function directionsOf(
  kind: Choices["curvature"],
  observer: Observer,
  f: Tensor,
  y: Tensor,
  key: Key,
): Tensor {
  if (kind === "empirical-fisher") return expandDims(residuals(observer, f, y), 0);
  const factor = fisherFactor(observer, f, y);
  if (kind === "gauss-newton") return factor;
  const signs = sub(mul(randomBernoulli(key, 0.5, factor.shape.with(2, 1)), 2), 1);
  return sum(mul(factor, signs), 0, { keepDims: true });
}
