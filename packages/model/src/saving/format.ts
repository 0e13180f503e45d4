// Version 1 of the model file. What it holds is documented in the manual, under "The model file".
import { z } from "zod";
import { likelihoodSchema } from "../likelihoods/schema";
import { count } from "../options/parse";

export const FORMAT = "fsvi";
export const LEARNER_FORMAT = "fsvi-learner";
export const VERSION = 1;

const trace = z.array(z.number());

/** The JSON under the metadata key `model`. */
export const manifestSchema = z.object({
  method: z.string(),
  inputShape: z.union([z.tuple([count]), z.tuple([count, count, count])]),
  outputs: count,
  classes: z.array(z.union([z.string(), z.number(), z.boolean()])).optional(),
  likelihood: likelihoodSchema,
  representation: z.object({ type: z.string(), config: z.unknown() }),
  diagnostics: z.looseObject({ steps: z.int(), lossTrace: trace, warnings: z.array(z.string()) }),
});
