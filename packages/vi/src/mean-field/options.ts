// The options that the mean-field methods share.
import type { Batch } from "@fsvi/model";
import { commonOptions, networkPresets } from "@fsvi/model/authoring";
import { z } from "zod";

export const klWeightOption = z
  .union([z.number().positive(), z.literal("batch")])
  .default(1)
  .describe(
    'β, the weight of the KL divergence from the prior. 1 counts it once for all the data, as Bayes\' rule does, and "batch" once for each batch.',
  );

export const presetOption = z
  .enum(["paper"])
  .optional()
  .describe("paper takes the defaults from the method's paper and its authors' code.");

/** The factor on a KL divergence that is added to the mean loss of a batch. */
export const klWeightPerRow = (klWeight: number | "batch", batch: Batch): number =>
  klWeight === "batch" ? 1 / batch.weights.size : klWeight / batch.total;

// The return type is inferred, since each method's option types are derived from these schemas.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function meanFieldOptions(defaults: { initialVariance: number; trainingSamples?: number }) {
  return {
    initialVariance: z
      .number()
      .positive()
      .default(defaults.initialVariance)
      .describe("The variance of each weight at the start of training."),
    klWeight: klWeightOption,
    trainingSamples: z
      .int()
      .positive()
      .max(1000)
      .default(defaults.trainingSamples ?? 1)
      .describe("Monte Carlo draws at each step, where the expected log likelihood is sampled."),
    predictiveSamples: commonOptions.predictiveSamples,
  };
}

/**
 * Both start with a small variance: a convolution has many small weights, and those of a trained
 * network are precise.
 */
export const meanFieldPresets = {
  images: { ...networkPresets.images, initialVariance: 1e-6, predictiveSamples: 10 },
  trained: { ...networkPresets.trained, initialVariance: 1e-6 },
};
