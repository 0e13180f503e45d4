// What a novelty detector keeps of the training inputs, and the check of a stored copy.
import { z } from "zod";
import { ModelFileError } from "../errors";
import type { Json } from "../options/parse";

/** The distribution of one numeric column. */
export type NumberProfile = {
  column: number;
  /** Some of its quantiles, distinct and in increasing order. */
  knots: number[];
  /** The normal score of each knot. */
  scores: number[];
  median: number;
  /** If its values have one sign: the median of log |value| without the zeros, and the standard deviation below that. */
  magnitude?: { median: number; deviation: number };
};

/** The distribution of one category, whose indicators are adjacent columns. */
export type CategoryProfile = {
  /** The first indicator. */
  column: number;
  /** The surprise of each level. */
  levels: number[];
  /** The surprise of a row that is in no level, or in several. */
  unseen: number;
};

/** A linear prediction of one feature from those of other columns. */
export type Relation = {
  target: number;
  predictors: number[];
  weights: number[];
  intercept: number;
  /** The standard deviation of its residuals. */
  deviation: number;
};

/** What ordinary rows look like. */
export type Profile = {
  /** How many rows it was fitted to. */
  rows: number;
  numbers: NumberProfile[];
  categories: CategoryProfile[];
  relations: Relation[];
};

/** All that a novelty detector knows. It is plain JSON, to be saved with the model. */
export type NoveltyReference = {
  /** Of this format. */
  version: 1;
  /** Of one example. */
  inputShape: number[];
  /** How unusual each held-out training row is, in increasing order. There are at most 2,000. */
  scores: number[];
  /** Summaries of the columns and their relations, in a form that belongs to the version. */
  profile: Json;
};

/** Feature 3j is column j on a linear scale, 3j + 1 is its normal score, and 3j + 2 is the square of that. */
export const FEATURES_PER_COLUMN = 3;

export const findColumn = (feature: number): number => Math.floor(feature / FEATURES_PER_COLUMN);

export const countColumns = (shape: readonly number[]): number => shape.reduce((a, b) => a * b, 1);

const index = z.int().min(0);
const numbers = z.array(z.number());
const deviation = z.number().positive();

const referenceSchema = z.object({
  version: z.literal(1),
  inputShape: z.array(z.int().positive()).min(1),
  scores: numbers.min(1),
  profile: z.object({
    rows: z.int().positive(),
    numbers: z.array(
      z.object({
        column: index,
        knots: numbers.min(1),
        scores: numbers,
        median: z.number(),
        magnitude: z.object({ median: z.number(), deviation }).optional(),
      }),
    ),
    categories: z.array(z.object({ column: index, levels: numbers, unseen: z.number() })),
    relations: z.array(
      z.object({
        target: index,
        predictors: z.array(index),
        weights: numbers,
        intercept: z.number(),
        deviation,
      }),
    ),
  }),
});

export type CheckedReference = Omit<NoveltyReference, "profile"> & { profile: Profile };

function isConsistent({ inputShape, scores, profile }: CheckedReference): boolean {
  const { numbers, categories, relations } = profile;
  const width = countColumns(inputShape);
  const indicators = categories.reduce((total, { levels }) => total + levels.length, 0);
  return (
    numbers.length + indicators === width &&
    scores.every((score, i) => i === 0 || scores[i - 1] <= score) &&
    numbers.every(
      ({ column, knots, scores }) => column < width && knots.length === scores.length,
    ) &&
    categories.every(({ column, levels }) => column + levels.length <= width) &&
    relations.every(
      ({ target, predictors, weights }) =>
        predictors.length === weights.length &&
        [target, ...predictors].every((feature) => findColumn(feature) < width),
    )
  );
}

export function parseReference(json: unknown): CheckedReference {
  const parsed = referenceSchema.safeParse(json);
  if (parsed.success && isConsistent(parsed.data)) return parsed.data;
  throw new ModelFileError(
    "This is neither { x } nor a novelty reference that this release can read.",
  );
}
