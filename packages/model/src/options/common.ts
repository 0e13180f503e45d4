// The options that methods share, so that one idea has one name, type and description.
import { z } from "zod";
import { meanFunctionSchema } from "../data/mean-function";
import { outliersOption } from "../data/outliers";
import { likelihoodSchema } from "../likelihoods/schema";
import type { MlpOptions } from "../networks/mlp";
import { networkSchema } from "../networks/schema";
import { weightPriorOption } from "../networks/weight-prior";
import { optimizerSchema } from "../optimization/optimizers";
import { scheduleSchema } from "../optimization/schedules";
import { predictiveSamplesOption } from "../representations/draws";
import { dropoutRateOption } from "../representations/dropout-network";
import { fitOptionFields } from "../training/context";

/** The schemas of options that many methods and functions have. Those of `network`, `optimizer` and `schedule` have no default. */
export const commonOptions = {
  network: networkSchema.describe("The network, or a trained one to start from."),
  likelihood: likelihoodSchema
    .optional()
    .describe(
      "gaussian (the default for regression), student-t, poisson, volatility, categorical (the default for classification), bernoulli, probit or ordinal; or, to learn from outliers, none-class, outlier-exposure, mixed-labels or soft-labels.",
    ),
  optimizer: optimizerSchema.describe("adam, sgd or adagrad, with a schedule."),
  schedule: scheduleSchema.describe("How the learning rate changes over the run."),
  standardize: z
    .boolean()
    .default(true)
    .describe(
      "Centres and scales inputs and targets by the training data. Results are in your units either way.",
    ),
  meanFunction: meanFunctionSchema
    .optional()
    .describe(
      "A known trend, from defineMeanFunction. The method models the targets less the trend. In the library only.",
    ),
  priorPrecision: z
    .number()
    .min(0)
    .default(1)
    .describe("λ, of the prior N(0, 1/λ) on each weight."),
  weightPrior: weightPriorOption,
  predictiveSamples: predictiveSamplesOption,
  dropoutRate: dropoutRateOption,
  outliers: outliersOption,
  ...fitOptionFields,
};

/** The defaults that differ between methods that train a network. */
export interface NetworkDefaults {
  /** The most gradient steps. */
  steps: number;
  /** Rows per step. Defaults to 128. */
  batchSize?: number;
  /** Of Adam. Defaults to 0.01. */
  learningRate?: number;
  /** The share of rows held out. Defaults to 0.1. */
  validationFraction?: number;
  /** The options of the default `mlp`. Defaults to none. */
  network?: MlpOptions;
}

/** The schemas of the options that `setUpNetwork` and `train` read, to spread into a method's. */
// The return type is the schemas' own, from which each method's option types are derived.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function networkOptions({
  steps,
  batchSize = 128,
  learningRate = 0.01,
  validationFraction = 0.1,
  network,
}: NetworkDefaults) {
  return {
    network: networkSchema
      .prefault({ type: "mlp", ...network })
      .describe(
        "mlp, lenet, small-cnn, small-resnet, layered, helmholtz, or a trained network to start from.",
      ),
    likelihood: commonOptions.likelihood,
    optimizer: optimizerSchema
      .prefault({ type: "adam", learningRate })
      .describe("adam, sgd or adagrad, with a schedule."),
    steps: z.int().positive().default(steps).describe("The most gradient steps to take."),
    batchSize: z.int().positive().default(batchSize).describe("Rows per step."),
    validationFraction: z
      .number()
      .min(0)
      .max(0.5)
      .default(validationFraction)
      .describe(
        "The share of rows held out to stop early and to calibrate the noise or temperature: at most 2,000 rows, and up to twice the share if it gives fewer than 10.",
      ),
    patience: z
      .number()
      .gt(0)
      .max(1)
      .default(0.3)
      .describe("Stops once this share of the steps has passed without a better held-out loss."),
    standardize: commonOptions.standardize,
    meanFunction: commonOptions.meanFunction,
  };
}

/** The defaults of every network method for images, and for going on from trained weights. */
export const networkPresets = {
  images: {
    network: "small-cnn",
    optimizer: { type: "adam", learningRate: 1e-3 },
    steps: 5000,
    batchSize: 128,
  },
  trained: {
    standardize: false,
    optimizer: { type: "adam", learningRate: 1e-3, schedule: { type: "cosine", warmup: 0.1 } },
    steps: 2000,
  },
};
