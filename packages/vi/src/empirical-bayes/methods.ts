import { defineMethod, type FitContext, type Fitted, type Problem } from "@fsvi/model";
import {
  count,
  dropoutRate,
  networkOptions,
  networkPresets,
  type NetworkSetup,
  positive,
  predictiveSamplesOption,
  setUpNetwork,
} from "@fsvi/model/internal";
import { contextSchema, gaussianPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { weightKl } from "../divergences/gaussian";
import { dropoutFamily, type Family, meanFieldFamily, pointFamily } from "../families/families";
import { fitFamily } from "../families/fit";
import { klWeightOption, shareOf } from "../variational";
import { functionPenalty, weightPenalty } from "./penalties";

const common = z.strictObject({
  ...networkOptions({ steps: 5000 }),
  prior: gaussianPriorSchema
    .prefault("features")
    .describe("Gives the covariance K of the outputs at the context points."),
  context: contextSchema
    .prefault("box")
    .describe(
      "Where the outputs are pulled towards 0. Related unlabelled inputs are best for telling outliers.",
    ),
  contextPoints: count.max(2000).default(32).describe("How many are drawn at each step."),
  jitter: positive.default(1e-6).describe("Added to the diagonal of K."),
  klWeight: klWeightOption(1).describe(
    'What the penalty on the outputs is multiplied by. 1 counts it once for all the data, and "batch" once for each batch, as the papers do.',
  ),
  weightScale: positive.default(1).describe("σ, of the prior on each weight."),
  trainingSamples: count.max(1000).default(1).describe("S, the draws at each step."),
  predictiveSamples: predictiveSamplesOption,
});

const images = {
  ...networkPresets.images,
  context: "augmented",
  // Counted for each batch, a tighter prior would outweigh the labels.
  prior: { type: "features", variance: 100, whiteVariance: 100 },
  klWeight: "batch" as const,
  predictiveSamples: 10,
};

async function fitEmpirical<Params>(
  problem: Problem,
  setup: NetworkSetup,
  family: Family<Params>,
  ofWeights: (params: Params) => Tensor,
  options: z.output<typeof common> & { degreesOfFreedom?: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const drawContext = options.context.bind(problem);
  const [priorKey, fitKey] = T.splitKey(key);
  const prior = await options.prior.fit(problem, {
    key: priorKey,
    monitor,
    architecture: setup.architecture,
  });
  return fitFamily(
    setup,
    family,
    {
      points: (stepKey) => drawContext(stepKey, options.contextPoints),
      penalty(f, x, params, batch) {
        const ofOutputs = functionPenalty(
          f,
          T.addDiagonal(prior.covariance(x), options.jitter),
          options.degreesOfFreedom,
        );
        return T.add(
          T.mul(ofOutputs, shareOf(options.klWeight, batch)),
          T.div(T.cast(ofWeights(params), "float64"), batch.total),
        );
      },
    },
    options,
    { key: fitKey, monitor },
  );
}

/**
 * Function-space empirical Bayes (Rudner, Kapoor, Qiu and Wilson, 2023). Its prior is one on the weights,
 * conditioned on outputs of 0 at context points. One network minimises
 *
 * ```math
 * -\sum_i \log p(y_i \mid f(x_i)) + \tfrac{\beta}{2} \sum_l f_l^\top K^{-1} f_l + \frac{\|\theta\|^2}{2\sigma^2},
 * ```
 *
 * and the mean-field family takes the expectation, with a KL divergence as the last term. It needs no
 * Jacobian: a step costs a pass over the batch and the context points.
 */
export const fsEb = defineMethod({
  name: "fs-eb",
  summary: "A network whose outputs are pulled towards 0 at context points",
  tasks: ["regression", "classification"],
  schema: common.extend({
    family: z
      .enum(["map", "mean-field"])
      .default("map")
      .describe("One network, whose error bars are noise alone; or Gaussian weights."),
    initialVariance: positive.default(1e-5).describe("Of each weight, in the mean-field family."),
  }),
  presets: { ...networkPresets, images },
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const { weightScale } = options;
    return options.family === "map"
      ? fitEmpirical(
          problem,
          setup,
          pointFamily(setup),
          (weights) => weightPenalty(weights, weightScale),
          options,
          context,
        )
      : fitEmpirical(
          problem,
          setup,
          meanFieldFamily(setup, options),
          (q) => weightKl(q, weightScale ** 2),
          options,
          context,
        );
  },
});

/**
 * {@link fsEb} with heavy tails, for a network with dropout (Hao and Kuruoglu). To the expected loss under
 * the masks it adds {@link functionPenalty}, and {@link weightPenalty} times the dropout rate ρ. The pull
 * on an output weakens as it grows, so confident ones suffer little. As ν → ∞ both penalties become
 * Gaussian. A step costs S passes over the batch and the context points.
 */
export const studentTEb = defineMethod({
  name: "student-t-eb",
  summary: "Monte Carlo dropout with heavy-tailed priors on its weights and outputs",
  tasks: ["regression", "classification"],
  schema: common.extend({
    degreesOfFreedom: z.number().gt(2).max(1e9).default(5).describe("ν, of both priors."),
    rate: dropoutRate.describe(
      "ρ. Defaults to that of the network's dropout layers, or without any to 0.05 on every hidden unit.",
    ),
    weightCoefficient: z
      .number()
      .min(0)
      .optional()
      .describe(
        "What the penalty on the weights is multiplied by. Defaults to ρ, as printed; to 0.5 under a network's own rates.",
      ),
    sharedMasks: z
      .boolean()
      .default(true)
      .describe("One mask for all context points, so that they see one function."),
  }),
  presets: { ...networkPresets, images: { ...images, rate: 0.25, degreesOfFreedom: 20 } },
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const rate = options.rate ?? (setup.architecture.hasDropout ? undefined : 0.05);
    const { weightScale, degreesOfFreedom, weightCoefficient = rate ?? 0.5 } = options;
    const family = dropoutFamily(setup, { ...options, rate });
    return fitEmpirical(
      problem,
      setup,
      family,
      (weights) => T.mul(weightPenalty(weights, weightScale, degreesOfFreedom), weightCoefficient),
      options,
      context,
    );
  },
});
