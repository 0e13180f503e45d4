import { type ClassLikelihood, defineMethod } from "@fsvi/model";
import {
  batchMean,
  commonOptions,
  networkOptions,
  networkPresets,
  type NetworkSetup,
  setUpNetwork,
} from "@fsvi/model/authoring";
import { contextSchema, dirichletPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { dropoutFamily, ensembleFamily, meanFieldFamily, pointFamily } from "../families/basic";
import type { Family } from "../families/family";
import { fitFamily, type Regularizer } from "../families/fit";
import { radialFamily } from "../families/radial";
import { rankOneFamily } from "../families/rank-one";
import { dirichletKl, fitDirichlet } from "./dirichlet";

const schema = z.strictObject({
  ...networkOptions({ steps: 3000 }),
  family: z
    .enum(["ensemble", "map", "dropout", "mean-field", "radial", "rank-1"])
    .default("ensemble")
    .describe("The variational family: what makes the network random."),
  members: z
    .int()
    .positive()
    .max(1000)
    .default(5)
    .describe("The number of members of an ensemble or a rank-1 network. They train jointly."),
  rate: commonOptions.dropoutRate.describe(
    "The dropout rate of the dropout family. Defaults to that of the network's dropout layers, or without any to 0.2.",
  ),
  initialVariance: z
    .number()
    .positive()
    .default(4.5e-5)
    .describe(
      "The variance of each weight at the start of training, in the mean-field and radial families.",
    ),
  trainingSamples: z
    .int()
    .positive()
    .max(1000)
    .default(1)
    .describe("M, the draws at each step of the dropout, mean-field and radial families."),
  predictiveSamples: z
    .int()
    .positive()
    .max(10_000)
    .default(10)
    .describe("How many draws a prediction averages, in the families that are sampled."),
  prior: dirichletPriorSchema
    .prefault("dirichlet")
    .describe("The Dirichlet prior on the class probabilities at every input."),
  klWeight: z
    .number()
    .positive()
    .optional()
    .describe(
      "λ, the weight of the mean KL divergence against the mean loss. It caps the confidence, and defaults to one over the batch size.",
    ),
  context: contextSchema
    .optional()
    .describe("Draws the context points, where the prior applies. Defaults to the training batch."),
  contextPoints: z
    .int()
    .positive()
    .max(100_000)
    .default(128)
    .describe("The context points drawn at each step, if there is a context."),
  smoothing: z
    .number()
    .positive()
    .lt(1)
    .default(1e-4)
    .describe("γ, the share of the uniform distribution that is mixed into each draw."),
});

function createFamily(setup: NetworkSetup, options: z.output<typeof schema>): Family<unknown> {
  switch (options.family) {
    case "map":
      return pointFamily(setup);
    case "ensemble":
      return ensembleFamily(setup, options.network, options.members);
    case "dropout": {
      const rate = options.rate ?? (setup.architecture.hasDropout ? undefined : 0.2);
      return dropoutFamily(setup, { ...options, rate, sharedMasks: false });
    }
    case "mean-field":
      return meanFieldFamily(setup, options);
    case "radial":
      return radialFamily(setup, options);
    case "rank-1":
      return rankOneFamily(setup, options.members);
  }
}

/**
 * The KL divergence from Dir(β) at each input. One draw cannot give a precision, and then only the
 * term −Σ β log g has a gradient, so that term is returned.
 *
 * @param probabilities - g, smoothed, as draws × rows × classes.
 * @param trainingRows - Caps the fitted precision.
 */
export function estimatePointwiseKl(
  probabilities: Tensor,
  beta: Tensor,
  trainingRows: number,
): Tensor {
  if (probabilities.shape[0] === 1) {
    const logProbabilities = T.log(T.squeeze(probabilities, 0));
    return T.neg(T.sum(T.mul(logProbabilities, beta), -1));
  }
  const classes = beta.size;
  const alpha = fitDirichlet(T.stopGradient(probabilities), {
    least: classes,
    most: Math.max(trainingRows, classes),
    iterations: 4,
  });
  return dirichletKl(probabilities, alpha, beta);
}

/**
 * Function-space variational inference on the probability simplex (Lin, Watson, Klink and Peters,
 * 2023). At each input, draws of the class probabilities are pulled towards a Dirichlet prior. It
 * minimises
 *
 * ```math
 * -\operatorname{mean}_{i, m} \log f^m_{y_i}(x_i) + \lambda \operatorname{mean}_x
 * \operatorname{KL}\big(\operatorname{Dir}(\alpha(x)) \,\|\, \operatorname{Dir}(\beta)\big),
 * ```
 *
 * with α from {@link fitDirichlet}, and no prior on the weights. With one draw it is label
 * smoothing. Applied at the training batch, the prior adds almost nothing to the cost of a step.
 */
export const dirichletFvi = defineMethod({
  name: "dirichlet-fvi",
  summary: "A classifier under a Dirichlet prior on its probabilities",
  tasks: ["classification"],
  schema,
  presets: { ...networkPresets, images: { ...networkPresets.images, family: "map" } },
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const likelihood = setup.likelihood as ClassLikelihood;
    const family = createFamily(setup, options);
    const beta = options.prior.concentrations(problem.y.shape[1]);
    const drawPoints = options.context?.bind(problem);
    const { smoothing } = options;

    const regularizer: Regularizer<unknown> = {
      drawContext: drawPoints ? (key) => drawPoints(key, options.contextPoints) : undefined,
      penalty({ outputs, batch }) {
        const probabilities = T.exp(likelihood.logProbabilities(T.cast(outputs, "float64")));
        const smoothed = T.add(T.mul(probabilities, 1 - smoothing), smoothing / beta.size);
        const kl = estimatePointwiseKl(smoothed, beta, batch.total);
        const meanKl = drawPoints ? T.mean(kl) : batchMean(T.cast(kl, outputs.dtype), batch);
        return T.mul(meanKl, options.klWeight ?? 1 / batch.weights.size);
      },
    };
    return fitFamily(setup, family, regularizer, options, context);
  },
});
