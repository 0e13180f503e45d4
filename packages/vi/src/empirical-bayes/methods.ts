import {
  defineMethod,
  type FitContext,
  type Fitted,
  type MeanField,
  type Problem,
  type Weights,
} from "@fsvi/model";
import {
  commonOptions,
  networkOptions,
  networkPresets,
  type NetworkSetup,
  setUpNetwork,
} from "@fsvi/model/authoring";
import { contextSchema, gaussianPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { weightKl } from "../divergences/gaussian";
import { dropoutFamily, meanFieldFamily, pointFamily } from "../families/basic";
import type { Family } from "../families/family";
import { fitFamily, type Regularizer } from "../families/fit";
import { klWeightOption, klWeightPerRow } from "../mean-field/options";
import { functionPenalty, weightPenalty } from "./penalties";

const sharedSchema = z.strictObject({
  ...networkOptions({ steps: 5000 }),
  prior: gaussianPriorSchema
    .prefault("features")
    .describe(
      "The Gaussian prior that gives the covariance K of the outputs at the context points.",
    ),
  context: contextSchema
    .prefault("box")
    .describe(
      "Draws the context points, where the outputs are pulled towards 0. Related unlabelled inputs are best for detecting outliers.",
    ),
  contextPoints: z
    .int()
    .positive()
    .max(2000)
    .default(32)
    .describe("The context points drawn at each step."),
  jitter: z
    .number()
    .positive()
    .default(1e-6)
    .describe("Added to the diagonal of the covariance K."),
  klWeight: klWeightOption.describe(
    'β, the weight of the penalty on the outputs. 1 counts it once for all the data, and "batch" once for each batch, as the papers do.',
  ),
  weightScale: z
    .number()
    .positive()
    .default(1)
    .describe("σ, the scale of the prior on each weight: for a Gaussian, its standard deviation."),
  trainingSamples: z
    .int()
    .positive()
    .max(1000)
    .default(1)
    .describe("S, the Monte Carlo draws at each step."),
  predictiveSamples: commonOptions.predictiveSamples,
});

const imagePreset = {
  ...networkPresets.images,
  context: "augmented",
  // The penalty counts once for each batch, so a tighter prior would outweigh the labels.
  prior: { type: "features", variance: 100, whiteVariance: 100 },
  klWeight: "batch" as const,
  predictiveSamples: 10,
};

/** Trains a family under a penalty on its outputs at context points, and one on its weights. */
async function fitEmpiricalBayes<Params>(
  problem: Problem,
  setup: NetworkSetup,
  family: Family<Params>,
  penalizeWeights: (params: Params) => Tensor,
  options: z.output<typeof sharedSchema> & { degreesOfFreedom?: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const drawPoints = options.context.bind(problem);
  const [priorKey, fitKey] = T.splitKey(key);
  const prior = await options.prior.fit(problem, {
    key: priorKey,
    monitor,
    architecture: setup.architecture,
  });
  const regularizer: Regularizer<Params> = {
    drawContext: (stepKey) => drawPoints(stepKey, options.contextPoints),
    penalty({ outputs, x, params, batch }) {
      const covariance = T.addDiagonal(prior.covariance(x), options.jitter);
      const outputPenalty = functionPenalty(outputs, covariance, options.degreesOfFreedom);
      const outputTerm = T.mul(outputPenalty, klWeightPerRow(options.klWeight, batch));
      const weightTerm = T.div(T.cast(penalizeWeights(params), "float64"), batch.total);
      return T.add(outputTerm, weightTerm);
    },
  };
  return fitFamily(setup, family, regularizer, options, { key: fitKey, monitor });
}

/**
 * Function-space empirical Bayes (Rudner, Kapoor, Qiu and Wilson, 2023). Its prior is a Gaussian on
 * the weights, conditioned on outputs of 0 at context points. The MAP estimate minimises
 *
 * ```math
 * -\sum_i \log p(y_i \mid f(x_i)) + \tfrac{\beta}{2} \sum_l f_l^\top K^{-1} f_l + \frac{\|\theta\|^2}{2\sigma^2},
 * ```
 *
 * and the mean-field family takes the expectation, with a KL divergence as the last term. It needs
 * no Jacobian: a step costs a pass over the batch and the context points.
 */
export const fsEb = defineMethod({
  name: "fs-eb",
  summary: "A network whose outputs are pulled towards 0 at context points",
  tasks: ["regression", "classification"],
  schema: sharedSchema.extend({
    priorPrecision: z
      .number()
      .positive()
      .optional()
      .describe("λ, of the prior N(0, 1/λ) on each weight, in place of weightScale, which is 1/√λ.")
      .meta({
        alias: { of: "weightScale", convert: (precision: number) => 1 / Math.sqrt(precision) },
      }),
    family: z
      .enum(["map", "mean-field"])
      .default("map")
      .describe(
        "The variational family: one network, which has no epistemic uncertainty, or Gaussian weights.",
      ),
    initialVariance: z
      .number()
      .positive()
      .default(1e-5)
      .describe("The variance of each weight at the start of training, in the mean-field family."),
  }),
  presets: { ...networkPresets, images: imagePreset },
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    if (options.family === "map") {
      const penalize = (weights: Weights) => weightPenalty(weights, options.weightScale);
      return fitEmpiricalBayes(problem, setup, pointFamily(setup), penalize, options, context);
    }
    const family = meanFieldFamily(setup, options);
    const penalize = (q: MeanField) => weightKl(q, options.weightScale ** 2);
    return fitEmpiricalBayes(problem, setup, family, penalize, options, context);
  },
});

/**
 * {@link fsEb} with Student's t priors, for a network with dropout (Hao and Kuruoglu). To the
 * expected loss under the dropout masks it adds {@link functionPenalty}, and {@link weightPenalty}
 * times the dropout rate ρ. The pull on an output weakens as the output grows, so confident
 * predictions are penalised little. As ν → ∞ both penalties become Gaussian. A step costs S passes
 * over the batch and the context points.
 */
export const studentTEb = defineMethod({
  name: "student-t-eb",
  summary: "Monte Carlo dropout with heavy-tailed priors on its weights and outputs",
  tasks: ["regression", "classification"],
  schema: sharedSchema.extend({
    degreesOfFreedom: z
      .number()
      .gt(2)
      .max(1e9)
      .default(5)
      .describe("ν, the degrees of freedom of both priors."),
    rate: commonOptions.dropoutRate.describe(
      "ρ, the dropout rate. Defaults to that of the network's dropout layers, or without any to 0.05 on every hidden unit.",
    ),
    weightCoefficient: z
      .number()
      .min(0)
      .optional()
      .describe(
        "Multiplies the penalty on the weights. Defaults to ρ, as in the paper, or to 0.5 if the network's dropout layers set the rates.",
      ),
    sharedMasks: z
      .boolean()
      .default(true)
      .describe(
        "Gives all context points one dropout mask, so that their outputs come from one function.",
      ),
  }),
  presets: { ...networkPresets, images: { ...imagePreset, rate: 0.25, degreesOfFreedom: 20 } },
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const rate = options.rate ?? (setup.architecture.hasDropout ? undefined : 0.05);
    const coefficient = options.weightCoefficient ?? rate ?? 0.5;
    const family = dropoutFamily(setup, { ...options, rate });
    const penalize = (weights: Weights) =>
      T.mul(weightPenalty(weights, options.weightScale, options.degreesOfFreedom), coefficient);
    return fitEmpiricalBayes(problem, setup, family, penalize, options, context);
  },
});
