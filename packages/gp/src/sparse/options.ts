// The options that the sparse methods share.
import type { TrainingSettings } from "@fsvi/model";
import { networkOptions } from "@fsvi/model/authoring";
import { z } from "zod";
import { gpOptions } from "../common/options";

const { optimizer, steps, batchSize } = networkOptions({
  steps: 2000,
  batchSize: 256,
  learningRate: 0.03,
});

export const sparseOptions = {
  ...gpOptions,
  inducingPoints: z
    .int()
    .positive()
    .max(4096)
    .default(128)
    .describe(
      "M, the number of inducing points, and at most the number of rows. They start at the centres of k-means.",
    ),
  optimize: z
    .boolean()
    .default(true)
    .describe("Trains the kernel's hyperparameters. The likelihood's are trained either way."),
  optimizePoints: z
    .boolean()
    .default(true)
    .describe("Trains the locations of the inducing points."),
  jitter: z
    .number()
    .positive()
    .default(1e-6)
    .describe("Added to the prior covariance of the inducing points, as a share of its diagonal."),
  optimizer,
  steps,
  batchSize,
};

export type SparseOptions = z.output<z.ZodObject<typeof sparseOptions>>;

/** The sparse methods train on all the rows, with no validation set and no early stopping. */
export const disableValidation = (
  options: Omit<TrainingSettings, "validationFraction" | "patience">,
): TrainingSettings => ({ ...options, validationFraction: 0, patience: 1 });
