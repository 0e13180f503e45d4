// What a likelihood says of its noise, read from its members so that a user's own likelihood counts too.
import type { Likelihood, LikelihoodParams, RegressionLikelihood } from "@fsvi/model";
import type { Tensor } from "@fsvi/tensor-core";

/** A likelihood whose targets are the latent functions plus Gaussian noise of a constant variance. */
export type GaussianLikelihood = RegressionLikelihood & {
  noiseVariance(params: LikelihoodParams): Tensor;
};

export const isGaussianLikelihood = (likelihood: Likelihood): likelihood is GaussianLikelihood =>
  likelihood.task === "regression" && likelihood.noiseVariance !== undefined;
