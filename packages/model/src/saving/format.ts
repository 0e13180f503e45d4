// Version 1 of the model file. What it holds is documented in the manual, under "The model file".
import { z } from "zod";
import { meanFunctionSchema } from "../data/mean-function";
import { likelihoodSchema } from "../likelihoods/schema";

export const MODEL_FILE = { format: "fsvi", version: 1, noun: "model" };

const size = z.int().positive();
const representationSchema = z.object({ type: z.string(), config: z.unknown() });

/** The JSON under the metadata key `model`. */
export const manifestSchema = z.object({
  method: z.string(),
  inputShape: z.union([z.tuple([size]), z.tuple([size, size, size])]),
  outputs: size,
  classes: z.array(z.union([z.string(), z.number(), z.boolean()])).optional(),
  likelihood: likelihoodSchema,
  representation: representationSchema,
  diagnostics: z.looseObject({
    steps: z.int(),
    lossTrace: z.array(z.number()),
    warnings: z.array(z.string()),
  }),
});

/**
 * A model with a mean function is stored as a representation of this type around its own. A release
 * without mean functions then refuses it, where it would pass over a new key and predict the residuals.
 */
export const MEAN_FUNCTION_TYPE = "mean-function";

export const meanFunctionConfigSchema = z.object({
  meanFunction: meanFunctionSchema,
  residual: representationSchema,
});
