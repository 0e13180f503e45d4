import { z } from "zod";
import { type Plan, planSchema } from "./plan";

/** How one candidate did. */
export interface CandidateResult {
  /** The candidate's name in the plan. */
  readonly name: string;
  /** Its weight in the predictive distribution. With 0 it is not in the model. */
  readonly weight: number;
  /** Its calibrated negative log likelihood on the held-out rows, in the user's units, if any were held out. */
  readonly nll?: number;
}

/** What a posterior of `auto` tells besides its predictions. It is saved with the model. */
export interface AutoDetails {
  /** The plan that was run, without any candidate that was left out. As the option `plan`, with the same seed, it gives the same model. */
  readonly plan: Plan;
  /** The result of each candidate, in the order of the plan. */
  readonly candidates: readonly CandidateResult[];
  /** The held-out negative log likelihood of the whole mixture. The same rows chose its weights, so it is a little optimistic. */
  readonly heldOutNll?: number;
}

export const detailsSchema: z.ZodType<AutoDetails> = z.object({
  plan: planSchema,
  candidates: z.array(
    z.object({ name: z.string(), weight: z.number(), nll: z.number().optional() }),
  ),
  heldOutNll: z.number().optional(),
});
