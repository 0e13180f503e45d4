// The options that learners share.
import { mlp } from "@fsvi/model";
import { commonOptions, networkOptions } from "@fsvi/model/authoring";
import { z } from "zod";

const { optimizer, batchSize, standardize } = networkOptions({ steps: 1 });

export const learnerOptions = {
  network: commonOptions.network
    .prefault("mlp")
    .describe(
      "Any network that ends in a dense layer and has no batch normalisation. Each head has its own last layer.",
    ),
  steps: z.int().positive().default(2000).describe("The gradient steps for each task."),
  batchSize,
  noiseVariance: z
    .union([z.number().positive(), z.array(z.number().positive())])
    .optional()
    .describe(
      "Fixes the variance of the Gaussian noise in regression, in the targets' units squared. By default it is learned from all tasks.",
    ),
  standardize: standardize.describe(
    "Centres and scales the inputs by the first task, and each head's targets by its own first task. Results are in your units either way.",
  ),
};

export type CommonOptions = z.output<z.ZodObject<typeof learnerOptions>>;

export const gradientOptions = { ...learnerOptions, optimizer };

export type GradientOptions = z.output<z.ZodObject<typeof gradientOptions>>;

export const priorPrecisionOption = (defaultValue: number): z.ZodDefault<z.ZodNumber> =>
  z
    .number()
    .positive()
    .default(defaultValue)
    .describe("δ, the precision of the prior N(0, 1/δ) on each weight.");

export const meanFieldOptions = {
  trainingSamples: z
    .int()
    .positive()
    .max(1000)
    .default(2)
    .describe("The Monte Carlo draws at each step."),
  initialVariance: z
    .number()
    .positive()
    .default(1e-4)
    .describe("The variance of each weight before any task has trained it."),
  predictiveSamples: commonOptions.predictiveSamples,
};

/**
 * Jacobians at many points are cheap only for dense layers, so images get the dense network of the
 * published benchmarks.
 */
export const imagePreset = {
  network: mlp({ hidden: [256, 256], activation: "relu" }).toJSON(),
  steps: 1000,
};

export const imagePresetWithAdam = (
  learningRate: number,
): typeof imagePreset & { optimizer: { type: string; learningRate: number } } => ({
  ...imagePreset,
  optimizer: { type: "adam", learningRate },
});
