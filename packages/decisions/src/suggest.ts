import { DataError, type Inputs, type Posterior } from "@fsvi/model";
import { parseOptions, readInputs } from "@fsvi/model/authoring";
import { NumericalError } from "@fsvi/tensor-core";
import { z } from "zod";
import { computeInformationGain, computeOptimumInformation } from "./acquisition";
import { rankDescending } from "./rank";

/** What a measurement is for: to improve the model, or to find the row with the highest or lowest target. */
export type Goal = "learn" | "maximize" | "minimize";

/** Options of {@link suggest}. */
export interface SuggestOptions {
  /** What to measure for: "learn", "maximize" or "minimize". Defaults to "learn". */
  goal?: Goal;
  /** How many rows to give. Defaults to all. */
  count?: number;
  /** Decides the functions that are sampled to maximise or minimise. Defaults to 0. */
  seed?: number;
}

/** A row that is worth measuring. */
export interface Suggestion {
  /** Its position among the candidates. */
  readonly row: number;
  /** The information that it is expected to give, in nats. */
  readonly score: number;
}

const schema = z.strictObject({
  goal: z.enum(["learn", "maximize", "minimize"]).default("learn"),
  count: z.int().positive().optional(),
  seed: z.int().default(0),
});

/**
 * Ranks candidate rows by what measuring each would tell, best first. To learn, that is the mutual information with the
 * function (MacKay, 1992; Houlsby et al., 2011). To maximise or minimise, it is the information about the best value
 * among the candidates, by max-value entropy search (Wang and Jegelka, 2017).
 *
 * Each row is scored as if it alone were measured, so rows that are alike rank together. It costs one prediction.
 */
export function suggest(
  posterior: Posterior,
  candidates: Inputs,
  options?: SuggestOptions,
): Suggestion[] {
  const { goal, count, seed } = parseOptions("suggest", schema, options);
  const x = readInputs(candidates, "candidates", posterior.inputShape);
  if (x.shape[0] === 0) throw new DataError("There are no candidates to rank.");
  const scores =
    goal === "learn"
      ? computeInformationGain(posterior, x)
      : computeOptimumInformation(posterior, x, goal, seed);
  const invalidRow = scores.findIndex(Number.isNaN);
  if (invalidRow >= 0)
    throw new NumericalError(
      `This model of ${posterior.method} gives candidate ${invalidRow} a score of NaN, so the candidates cannot be ranked.`,
    );
  if (!scores.some((score) => score > 0))
    throw new DataError(
      `This model of ${posterior.method} has no epistemic uncertainty, so no row is better than another. Fit one that has, such as auto.`,
    );
  return rankDescending(scores)
    .slice(0, count)
    .map((row) => ({ row, score: scores[row] }));
}
