import { z } from "zod";
import { type Plan, planSchema } from "./plan";

/** How one candidate did. */
export interface CandidateResult {
  /** As in the plan. */
  readonly name: string;
  /** Its share of the predictive. With 0 it is not in the model. */
  readonly weight: number;
  /** Its calibrated negative log likelihood on the held-out rows, in the user's units, if any were held out. */
  readonly nll?: number;
}

/** What a posterior of `auto` tells besides its predictions. It is saved with the model. */
export interface AutoDetails {
  /** What was really done. As the option `plan`, with the same seed, it gives the same model. */
  readonly plan: Plan;
  /** In the order of the plan. */
  readonly candidates: readonly CandidateResult[];
  /** The same figure for the whole stack. Those rows chose its weights, so it flatters a little. */
  readonly heldOutNll?: number;
}

export const detailsSchema: z.ZodType<AutoDetails> = z.object({
  plan: planSchema,
  candidates: z.array(
    z.object({ name: z.string(), weight: z.number(), nll: z.number().optional() }),
  ),
  heldOutNll: z.number().optional(),
});
