import { DataError, defineMethod, OptionError } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import { DEFAULT_HYPERPRIOR, kernelSchema } from "@fsvi/priors/internal";
import { z } from "zod";
import { isGaussianLikelihood } from "../common/gaussian-noise";
import { likelihoodOptions } from "../common/options";
import { fitApproximately } from "../latent/approximate";
import { CLASSIFICATION_HYPERPRIOR } from "../latent/class-prior";
import { siteFormat } from "../latent/posterior";
import type { ExactGpDetails } from "./details";
import { fitExactly } from "./fit";
import { MAX_ROWS } from "./limits";
import { exactGpFormat } from "./posterior";

const variance = z.number().min(0);

const schema = z.strictObject({
  kernel: kernelSchema
    .prefault("matern52")
    .describe(
      "The prior covariance, in your units. Hyperparameters that it leaves out are taken from the data, with a lengthscale for each input.",
    ),
  likelihood: likelihoodOptions.likelihood,
  approximation: z
    .enum(["auto", "laplace", "ep"])
    .default("auto")
    .describe(
      "Laplace's method, or expectation propagation, which is slower and more accurate. For classification, auto fits the hyperparameters by the first and the posterior by the second; for regression it is the first. With a Gaussian likelihood both are exact, and the closed form is used.",
    ),
  noiseVariance: z
    .union([variance, z.array(variance)])
    .optional()
    .describe(
      "The variance of Gaussian noise, in the target's units squared: one for all outputs, or one each. With optimize it is where the fit starts. A Gaussian likelihood's noiseVariance means the same here. Defaults to a tenth of the target's variance.",
    ),
  optimize: z
    .boolean()
    .default(true)
    .describe(
      "Maximises the evidence times the hyperprior, starting from the kernel and noise as given.",
    ),
  hyperprior: z
    .boolean()
    .default(true)
    .describe(
      "Whether optimize puts a weak prior on the hyperparameters, around where they start. It matters with few rows or many columns. Without it, optimize maximises the evidence alone.",
    ),
  lengthscalePriorStd: z
    .number()
    .min(0.01)
    .optional()
    .describe(
      "The hyperprior's standard deviation of the inputs' log lengthscales about their mean. Raise it if only a few inputs matter, and lower it if all matter alike. Defaults to 0.7, or for classification 1.2.",
    ),
  optimizeNoise: z
    .boolean()
    .default(true)
    .describe(
      "Whether optimize fits the variance of Gaussian noise too. If not, it stays as given.",
    ),
  optimizeRows: z
    .int()
    .positive()
    .max(MAX_ROWS)
    .default(2000)
    .describe(
      "The most rows, chosen at random, on which optimize maximises the evidence. An approximation takes about half as many. The posterior always uses all.",
    ),
  maxIterations: z
    .int()
    .positive()
    .default(100)
    .describe("The most L-BFGS iterations that optimize takes."),
  standardize: commonOptions.standardize.describe(
    "Puts the prior mean at the mean of the targets, and not at 0. With this and optimize off, nothing is taken from the data: a hyperparameter left out is 1, and the noise variance 0.1.",
  ),
  meanFunction: commonOptions.meanFunction,
});

/**
 * Exact Gaussian process regression (Rasmussen and Williams, 2006, chapters 2 and 5):
 *
 * ```math
 * f(x) \sim \mathcal{N}\big(k(x, X)\,\Sigma^{-1} y,\; k(x, x) - k(x, X)\,\Sigma^{-1} k(X, x)\big),
 * \quad \Sigma = K + \sigma^2 I.
 * ```
 *
 * The hyperparameters maximise the evidence times a weak prior, which pools the inputs' lengthscales and keeps the
 * noise of a few rows from being fitted away.
 *
 * Each output is an independent Gaussian process with its own hyperparameters. For n rows, at most 10,000,
 * it costs n³ operations an iteration and n² a predicted row. `update` adds m more rows in n² m,
 * keeping the hyperparameters and the prior mean.
 *
 * Every likelihood that adds Gaussian noise of a constant variance is solved in this way. Under any other, the
 * posterior is approximated by a Gaussian (chapter 3), at about ten times that cost for each latent function, and
 * with no `update`. The latent functions then share one kernel.
 */
export const exactGp = defineMethod<typeof schema, ExactGpDetails>({
  name: "gp",
  summary: "A Gaussian process on all the rows, up to 10,000",
  tasks: ["regression", "classification"],
  schema,
  format: [exactGpFormat, siteFormat],
  async fit(problem, options, context) {
    const { x, likelihood } = problem;
    if (x.rank > 2) throw new DataError("gp takes rows, not images. Flatten them, or use svgp.");
    const defaults = problem.classes ? CLASSIFICATION_HYPERPRIOR : DEFAULT_HYPERPRIOR;
    const lengthscaleStd = options.lengthscalePriorStd ?? defaults.lengthscaleStd;
    const settings = { ...options, hyperprior: options.hyperprior && { lengthscaleStd } };
    if (isGaussianLikelihood(likelihood)) return fitExactly(problem, likelihood, settings, context);
    if (options.noiseVariance !== undefined || !options.optimizeNoise)
      throw new OptionError(
        `${options.optimizeNoise ? "noiseVariance" : "optimizeNoise"} is for regression with Gaussian noise of a constant variance. Leave it out, or use such a likelihood.`,
      );
    return fitApproximately(problem, settings, context);
  },
});
