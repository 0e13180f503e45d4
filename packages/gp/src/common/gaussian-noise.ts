// What a likelihood says of its noise, read from its members so that a user's own likelihood counts too.
import type { Likelihood, LikelihoodParams } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** A likelihood whose targets are the latent functions plus Gaussian noise of a constant variance. */
export type GaussianLikelihood = Likelihood & { noiseVariance(params: LikelihoodParams): Tensor };

export const isGaussianLikelihood = (likelihood: Likelihood): likelihood is GaussianLikelihood =>
  likelihood.task === "regression" && likelihood.noiseVariance !== undefined;

/** Whether the noise variance has no gradient in the likelihood's parameters, so that training cannot move it. */
export function hasFixedNoise(likelihood: GaussianLikelihood, params: LikelihoodParams): boolean {
  if (Object.keys(params).length === 0) return true;
  const totalVariance = (point: LikelihoodParams) => T.sum(likelihood.noiseVariance(point));
  const gradients = Object.values(T.grad(totalVariance)(params));
  return gradients.every((gradient) => T.max(T.abs(gradient)).item() === 0);
}
