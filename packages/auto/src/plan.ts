import { exactGp } from "@fsvi/gp";
import { ensemble, type Json, type Method, OptionError } from "@fsvi/model";
import { count } from "@fsvi/model/internal";
import { z } from "zod";

export const METHODS = { gp: exactGp, ensemble };

/** A method with its options, as `auto` tries it. */
export interface Candidate {
  /** What the summary calls it. */
  readonly name: string;
  /** Why it is worth trying. */
  readonly reason?: string;
  /** As on the command line. */
  readonly method: "gp" | "ensemble";
  /** The method's options. It sees standardised data, so they are in those units. */
  readonly options: { readonly [option: string]: Json };
  /** The most rows, chosen at random, that a fit of it sees. */
  readonly maxRows?: number;
  /** Whether it is fitted again on all rows once it is scored. Otherwise its fits on the folds are kept. */
  readonly refit: boolean;
}

/** All that `auto` does, as plain JSON. With a seed it decides the model. */
export interface Plan {
  /** Into how many parts the rows are dealt. */
  readonly folds: number;
  /** How many of those are held out in turn. With 0, the candidates get equal weights. */
  readonly scoredFolds: number;
  /** In the order in which they are tried. */
  readonly candidates: readonly Candidate[];
}

export const methodOf = ({ method, options }: Candidate): Method =>
  METHODS[method](options as never);

const candidateSchema = z.strictObject({
  name: z.string(),
  reason: z.string().optional(),
  method: z.enum(["gp", "ensemble"]),
  options: z.record(z.string(), z.json()).default({}),
  maxRows: count.optional(),
  refit: z.boolean().default(false),
});

export const planSchema: z.ZodType<Plan, Plan> = z
  .strictObject({
    folds: z.int().min(2),
    scoredFolds: z.int().min(0),
    candidates: z.array(candidateSchema).min(1),
  })
  .superRefine(({ folds, scoredFolds, candidates }, context) => {
    if (scoredFolds > folds) context.addIssue("scoredFolds cannot be more than folds");
    for (const candidate of candidates) {
      try {
        methodOf(candidate);
      } catch (error) {
        if (!(error instanceof OptionError)) throw error;
        context.addIssue(error.message.replace(/\.$/, ""));
      }
    }
  }) as z.ZodType<Plan, Plan>;
