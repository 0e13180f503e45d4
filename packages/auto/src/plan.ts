import { exactGp } from "@fsvi/gp";
import { ensemble, type Json, type Method, OptionError } from "@fsvi/model";
import { fsvi } from "@fsvi/vi";
import { z } from "zod";

export const METHODS = { gp: exactGp, ensemble, fsvi };

/** A method with its options, as `auto` tries it. */
export interface Candidate {
  /** What the summary calls it. */
  readonly name: string;
  /** Why it is worth trying. */
  readonly reason?: string;
  /** The method's name, as on the command line. */
  readonly method: "gp" | "ensemble" | "fsvi";
  /** The method's options. It sees standardised data, so they are in those units. */
  readonly options: { readonly [option: string]: Json };
  /** The most rows, chosen at random, that a fit of it sees. Defaults to all. */
  readonly maxRows?: number;
  /** Whether it is fitted again on all rows once it is scored. Otherwise its fits on the folds are kept. */
  readonly refit: boolean;
}

/** All that `auto` does, as plain JSON. With a seed it determines the model. */
export interface Plan {
  /**
   * The rules by which it runs. `auto` makes plans of version 2. Under version 1, the default, `gp` has no hyperprior
   * unless its options ask for one, and the calibration is taken as certain.
   */
  readonly version?: 1 | 2;
  /** The number of cross-validation folds, at least 2. */
  readonly folds: number;
  /** How many of the folds are held out in turn. With 0, the candidates get equal weights. */
  readonly scoredFolds: number;
  /** In the order in which they are tried. */
  readonly candidates: readonly Candidate[];
}

export type Folds = Pick<Plan, "folds" | "scoredFolds">;

/** A plan of version 1 must keep giving the model that it gave when it was saved. */
export const isFirstVersion = ({ version = 1 }: Plan): boolean => version === 1;

const FIRST_GP_DEFAULTS = { hyperprior: false, approximation: "laplace" };

/** The candidate with the defaults of its plan's version. */
export function applyPlanDefaults(candidate: Candidate, plan: Plan): Candidate {
  if (candidate.method !== "gp" || !isFirstVersion(plan)) return candidate;
  return { ...candidate, options: { ...FIRST_GP_DEFAULTS, ...candidate.options } };
}

export const createMethod = ({ method, options }: Candidate): Method =>
  METHODS[method](options as never);

const candidateSchema = z.strictObject({
  name: z.string().describe("What the summary calls the candidate."),
  reason: z.string().optional().describe("Why it is worth trying."),
  method: z.enum(["gp", "ensemble", "fsvi"]).describe("The method's name, as on the command line."),
  options: z
    .record(z.string(), z.json())
    .default({})
    .describe("The method's options, in the units of standardised data."),
  maxRows: z
    .int()
    .positive()
    .optional()
    .describe("The most rows, chosen at random, that a fit of it sees. Defaults to all."),
  refit: z
    .boolean()
    .default(false)
    .describe(
      "Fits it again on all rows once it is scored. Otherwise its fits on the folds are kept.",
    ),
});

export const planSchema: z.ZodType<Plan, Plan> = z
  .strictObject({
    version: z
      .literal([1, 2])
      .optional()
      .describe(
        "The rules by which it runs. auto makes plans of version 2. Under version 1, the default, gp has no hyperprior unless its options ask for one, and the calibration is taken as certain.",
      ),
    folds: z.int().min(2).describe("The number of cross-validation folds."),
    scoredFolds: z
      .int()
      .min(0)
      .describe(
        "How many of the folds are held out in turn. With 0, the candidates get equal weights.",
      ),
    candidates: z.array(candidateSchema).min(1).describe("The methods to try, in order."),
  })
  .superRefine(({ folds, scoredFolds, candidates }, context) => {
    if (scoredFolds > folds) context.addIssue("scoredFolds cannot be more than folds");
    for (const candidate of candidates) {
      try {
        createMethod(candidate);
      } catch (error) {
        if (!(error instanceof OptionError)) throw error;
        context.addIssue(error.message.replace(/\.$/, ""));
      }
    }
  }) as z.ZodType<Plan, Plan>;
