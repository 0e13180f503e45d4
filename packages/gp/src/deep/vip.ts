import { flowSchema } from "@fsvi/flows/internal";
import { defineMethod } from "@fsvi/model";
import { count } from "@fsvi/model/internal";
import { z } from "zod";
import { implicitPriorSchema } from "./implicit-priors";
import { implicitDesign, implicitProcess } from "./implicit-stack";
import { fitStack, stackFormat, stackOptions } from "./stack";

const common = z.strictObject({
  ...stackOptions,
  prior: implicitPriorSchema
    .prefault("network")
    .describe(
      "A tanh network with Gaussian weights (`hidden`, `constrained`); cosine, which is near an RBF process (`features`); or for images convolutional.",
    ),
  functions: count.min(2).max(5000).default(20).describe("S, the draws of the prior."),
  optimizePrior: z.boolean().default(true).describe("Trains the prior's own parameters too."),
  sharedPriors: z
    .boolean()
    .default(true)
    .describe("The units of a layer share one prior and its draws."),
});

const alphaOption = z
  .number()
  .min(0)
  .max(1)
  .describe(
    "α. At 0 the objective is the evidence bound, and towards 1 it favours the predictive.",
  );

const shared = {
  tasks: ["regression", "classification"] as const,
  format: stackFormat(implicitProcess),
  presets: { images: { prior: "convolutional" as const, functions: 50, steps: 5000 } },
};

/**
 * A variational implicit process (Ma, Li and Hernández-Lobato, 2019). S draws of a trainable prior, with the mean
 * m* and the scaled departures φ, stand in for it as f = m* + φᵀa with a ~ N(0, I). Over a Gaussian q(a) it maximises
 *
 * ```math
 * \tfrac{N}{B} \sum_\text{batch} \tfrac1\alpha \log \mathbb{E}_q\, p(y_i \mid f(x_i))^\alpha - \operatorname{KL}\big(q(a) \,\|\, \mathcal{N}(0, I)\big).
 * ```
 *
 * A step costs S passes of the prior, and B S².
 */
export const vip = defineMethod({
  name: "vip",
  summary: "A variational implicit process: a linear model over draws of a trainable prior",
  ...shared,
  schema: common.omit({ trainingSamples: true, predictiveSamples: true }).extend({
    alpha: alphaOption.default(0.5).describe(alphaOption.description as string),
    inducingPoints: count
      .max(2000)
      .optional()
      .describe("Holds q at this many inducing points, so that S can be large."),
  }),
  fit: (problem, options, context) =>
    fitStack(implicitProcess, implicitDesign(options), problem, options, context),
});

/**
 * Layers of {@link vip} units, each of which adds its own input (Ortega, Rodríguez Santana and Hernández-Lobato, 2023).
 * The inner ones are sampled and the last is integrated, so the predictive is a mixture of Gaussians. A step costs
 * that of `vip` for each layer and pass.
 */
export const dvip = defineMethod({
  name: "dvip",
  summary: "A deep variational implicit process",
  ...shared,
  schema: common.extend({
    alpha: alphaOption.default(0).describe(alphaOption.description as string),
    layers: count.max(50).default(3).describe("L, with the last counted."),
    width: count
      .optional()
      .describe("The units of each inner layer. Defaults to the number of inputs, and at most 30."),
  }),
  fit: (problem, options, context) =>
    fitStack(implicitProcess, implicitDesign(options), problem, options, context),
});

/**
 * {@link vip} with a normalising flow F in its distribution of the coefficients: a = m + C F(ε) with ε ~ N(0, I).
 * Predictions can then be skewed, or have several modes. It starts as the Gaussian, and maximises the evidence bound
 * by draws. For Gaussian noise the best q is Gaussian already, so it is for other likelihoods. This method is our own.
 */
export const flowVip = defineMethod({
  name: "flow-vip",
  summary: "A variational implicit process with a flow over its coefficients",
  ...shared,
  schema: common.extend({
    flow: flowSchema
      .prefault({ type: "spline-coupling", layers: 2, hidden: [16] })
      .describe("Any flow of @fsvi/flows."),
    trainingSamples: count.max(1000).default(8).describe("The draws at each step."),
    predictiveSamples: count
      .max(10_000)
      .default(200)
      .describe("The draws that a prediction mixes."),
  }),
  fit: (problem, options, context) =>
    fitStack(implicitProcess, implicitDesign(options), problem, options, context),
});
