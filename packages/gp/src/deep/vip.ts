import { flowSchema } from "@fsvi/flows/internal";
import { defineMethod } from "@fsvi/model";
import { z } from "zod";
import { addWarning, describeUnusedOption } from "../common/warnings";
import { fitStack, stackOptions } from "./fit";
import { implicitPriorSchema } from "./implicit-priors";
import { implicitProcess, layerPriorSchema } from "./implicit-stack";
import { createStackFormat } from "./stack";

const functionsOption = (defaultValue: number) =>
  z
    .int()
    .positive()
    .min(2)
    .max(5000)
    .default(defaultValue)
    .describe("S, the number of functions drawn from the prior.");

const baseSchema = z.strictObject({
  ...stackOptions,
  // One layer is linear in its S draws, so it fits only what the prior can bend them towards. The paper's constrained
  // network has 12 parameters, and cannot even favour one input.
  prior: implicitPriorSchema
    .prefault({ type: "network", hidden: [10], constrained: false, scaled: true })
    .describe(
      "The prior over functions: network, a tanh network with Gaussian weights (`hidden`, `constrained`, `scaled`), which by its name alone is the paper's; cosine, which is close to an RBF Gaussian process (`features`); or for images convolutional.",
    ),
  functions: functionsOption(40),
  optimizePrior: z.boolean().default(true).describe("Trains the prior's own parameters too."),
  sharedPriors: z
    .boolean()
    .default(true)
    .describe("The units of a layer share one prior and its draws."),
});

const alphaOption = (defaultValue: number) =>
  z
    .number()
    .min(0)
    .max(1)
    .default(defaultValue)
    .describe(
      "α of the α-energy. At 0 the objective is the evidence lower bound, and towards 1 it favours the predictive distribution.",
    );

const baseDefinition = {
  tasks: ["regression", "classification"] as const,
  format: createStackFormat(implicitProcess),
  presets: { images: { prior: "convolutional" as const, functions: 50, steps: 5000 } },
};

/**
 * A variational implicit process (Ma, Li and Hernández-Lobato, 2019). S draws of a trainable prior, with the mean
 * m* and the scaled deviations φ, approximate it as f = m* + φᵀa with a ~ N(0, I). Over a Gaussian q(a) it maximises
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
  ...baseDefinition,
  schema: baseSchema.omit({ trainingSamples: true, predictiveSamples: true }).extend({
    alpha: alphaOption(0.5),
    inducingPoints: z
      .int()
      .positive()
      .max(2000)
      .optional()
      .describe(
        "Defines q on this many inducing points, so that S can be large. By default it is over all S coefficients.",
      ),
  }),
  fit: (problem, options, context) => fitStack(implicitProcess, problem, options, context),
});

/**
 * A deep variational implicit process (Ortega, Rodríguez Santana and Hernández-Lobato, 2023): layers of {@link vip}
 * units. The inner layers add their own input and are sampled. The last is integrated out, so the predictive
 * distribution is a mixture of Gaussians. A step costs that of `vip` for each layer and pass.
 *
 * With `prior: "gp"` the units are those of `svgp`, and this is the doubly stochastic deep Gaussian process (Salimbeni
 * and Deisenroth, 2017). A layer of H units and M inducing points then costs M³ + B M² H.
 */
export const dvip = defineMethod({
  name: "dvip",
  summary: "A deep variational implicit process",
  ...baseDefinition,
  schema: baseSchema.extend({
    prior: layerPriorSchema
      .prefault("network")
      .describe(
        "The prior of each unit: network, cosine or convolutional as in vip; or gp, a sparse Gaussian process (`inducingPoints`), which makes the model a doubly stochastic deep Gaussian process and leaves `functions` unused.",
      ),
    functions: functionsOption(20),
    alpha: alphaOption(0),
    layers: z
      .int()
      .positive()
      .max(50)
      .default(3)
      .describe("L, the number of layers, including the last."),
    width: z
      .int()
      .positive()
      .optional()
      .describe("The units of each inner layer. Defaults to the number of inputs, and at most 30."),
  }),
  async fit(problem, options, context) {
    const fitted = await fitStack(implicitProcess, problem, options, context);
    const ignoresWidth = options.layers === 1 && options.width !== undefined;
    if (!ignoresWidth) return fitted;
    return addWarning(fitted, describeUnusedOption("width", "with one layer"));
  },
});

/**
 * {@link vip} with a normalising flow F in its distribution of the coefficients: a = m + C F(ε) with ε ~ N(0, I).
 * Predictions can then be skewed, or have several modes. It starts as the Gaussian, and maximises a Monte Carlo
 * estimate of the evidence lower bound. For Gaussian noise the optimal q is Gaussian already, so it is meant for other
 * likelihoods. This method is our own.
 */
export const flowVip = defineMethod({
  name: "flow-vip",
  summary: "A variational implicit process with a flow over its coefficients",
  ...baseDefinition,
  schema: baseSchema.extend({
    flow: flowSchema
      .prefault({ type: "spline-coupling", layers: 2, hidden: [16] })
      .describe("The normalising flow over the coefficients: any flow of @fsvi/flows."),
    trainingSamples: z
      .int()
      .positive()
      .max(1000)
      .default(8)
      .describe("The number of draws in each training step."),
    predictiveSamples: z
      .int()
      .positive()
      .max(10_000)
      .default(200)
      .describe("The number of draws that a prediction mixes."),
  }),
  fit: (problem, options, context) => fitStack(implicitProcess, problem, options, context),
});
