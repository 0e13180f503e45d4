// Options that several methods share.
import { commonOptions } from "@fsvi/model/authoring";
import { kernelSchema } from "@fsvi/priors/internal";

export const likelihoodOptions = {
  likelihood: commonOptions.likelihood.describe(
    "gaussian (the default for regression), student-t, poisson, volatility, probit (the default for classification), bernoulli, ordinal, or another that the method supports.",
  ),
  standardize: commonOptions.standardize,
  meanFunction: commonOptions.meanFunction,
};

export const gpOptions = {
  kernel: kernelSchema
    .prefault("matern52")
    .describe(
      "The prior covariance, in your units. Hyperparameters that it leaves out are taken from the data. All outputs share it, and its variance is in the units of the first.",
    ),
  ...likelihoodOptions,
};
