// The model file. What it holds is documented in the manual, under "The model file".
import { z } from "zod";
import { meanFunctionSchema } from "../data/mean-function";
import { likelihoodSchema } from "../likelihoods/schema";
import { storedSafeguardsSchema } from "../safeguards/safeguards";
import { warpSchema } from "../support/warp";

export const MODEL_FILE = { format: "fsvi", version: 2, noun: "model" };

/** Version 2 adds safeguards and warps. A model without them is written as version 1, which more releases open. */
export const PLAIN_MODEL_FILE = { ...MODEL_FILE, version: 1 };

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
  safeguards: storedSafeguardsSchema.optional(),
  warp: warpSchema.optional(),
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
