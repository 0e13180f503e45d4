import { defineMethod } from "@fsvi/model";
import { commonOptions, expectedNll, networkOptions, setUpNetwork } from "@fsvi/model/authoring";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { stackDraws } from "../common/tensors";
import { estimateWeightKl, weightKl } from "../divergences/gaussian";
import { drawWithLocalReparameterization } from "../mean-field/distribution";
import { fitMeanField, independentTerms } from "../mean-field/fit";
import { meanFieldOptions, meanFieldPresets } from "../mean-field/options";

const schema = z.strictObject({
  ...networkOptions({
    steps: 10_000,
    validationFraction: 0,
    network: { hidden: [50], activation: "relu" },
  }),
  ...meanFieldOptions({ initialVariance: 1e-5 }),
  priorPrecision: z
    .number()
    .positive()
    .optional()
    .describe("λ, of the prior N(0, 1/λ) on each weight. Defaults to 1.")
    .meta({ alias: { of: "priorVariance", convert: (precision: number) => 1 / precision } }),
  priorVariance: z
    .number()
    .positive()
    .default(1)
    .describe("v, which is 1 / priorPrecision. Give either.")
    .meta({ deprecatedFor: "priorPrecision" }),
  weightPrior: commonOptions.weightPrior,
});

/**
 * Mean-field variational inference in weight space (Blundell et al., 2015). Over independent
 * Gaussians q it maximises
 *
 * ```math
 * \sum_i \mathbb{E}_q \log p(y_i \mid f(x_i; w)) - \beta \operatorname{KL}\big(q \,\|\, \mathcal{N}(0, vI)\big),
 * ```
 *
 * and predicts with draws of the network. A step costs about three times that of a plain network.
 */
export const mfvi = defineMethod({
  name: "mfvi",
  summary: "Mean-field variational inference over the weights",
  tasks: ["regression", "classification"],
  schema,
  presets: meanFieldPresets,
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const prior = options.weightPrior?.bind(setup.architecture);
    const estimate = independentTerms({
      expectedNll({ architecture, q, likelihoodParams, batch }, key) {
        const drawOutputs = (drawKey: Key) =>
          drawWithLocalReparameterization(architecture, q, batch.x, drawKey);
        const outputs = stackDraws(drawOutputs, options.trainingSamples, key);
        return expectedNll(setup.likelihood, likelihoodParams, outputs, batch);
      },
      divergence: ({ q }, key) =>
        prior ? estimateWeightKl(q, prior, key) : weightKl(q, options.priorVariance),
    });
    return fitMeanField(setup, { linearized: false, estimate }, options, context);
  },
});
