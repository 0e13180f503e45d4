import { gather, randomKey, randomPermutation, slice, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Inputs } from "../data/data";
import { readInputs } from "../data/inputs";
import { findCategories } from "../data/one-hot";
import { DataError } from "../errors";
import { commonOptions } from "../options/common";
import { parseOptions } from "../options/parse";
import { createRowScorer, fitProfile } from "./profile";
import {
  type CheckedReference,
  countColumns,
  type NoveltyReference,
  parseReference,
  type Profile,
} from "./reference";
import { computeMidRank } from "./surprise";

/** How unlike the training inputs some rows are. Each list has one entry per row. */
export interface Novelty {
  /** The share of held-out training rows that are less unusual, with ties counting half. */
  readonly novelty: number[];
  /** The column that does most to make the row unusual, from 0. For an image, a position among its values in row-major order. */
  readonly column: number[];
}

/** Tells rows that are like the training inputs from those that are not. */
export interface NoveltyDetector {
  /** What {@link noveltyDetector} rebuilds it from. */
  readonly reference: NoveltyReference;
  /** The novelty of each row of `x`, and the column to blame. */
  assess(x: Inputs): Novelty;
}

/** Options of {@link noveltyDetector}. */
export interface NoveltyOptions {
  /** Decides which rows are sampled and held out. Defaults to 0. */
  seed?: number;
}

const optionsSchema = z.strictObject({ seed: commonOptions.seed });

const MAX_HELD_OUT = 2000;
const MAX_SAMPLE_ROWS = 6000;
/** Wide inputs are sampled down to this many values, but to no fewer than `MIN_SAMPLE_ROWS`. */
const MAX_SAMPLE_VALUES = 2e6;
const MIN_SAMPLE_ROWS = 400;
const FOLDS = 10;
/** Cross-validation costs a fit for each fold, so it is for samples of up to this many values. */
const MAX_FOLDED_VALUES = 1e5;
/** With so few rows, half of them are too few to hold out, however wide they are. */
const FEW_ROWS = 40;

function listRows(x: Tensor, width: number): Float64Array[] {
  const values = x.data() as Float64Array;
  return Array.from({ length: x.shape[0] }, (_, i) => values.subarray(i * width, (i + 1) * width));
}

function sampleRows(x: Tensor, width: number, seed: number): Float64Array[] {
  const affordable = Math.max(Math.floor(MAX_SAMPLE_VALUES / width), MIN_SAMPLE_ROWS);
  const count = Math.min(x.shape[0], MAX_SAMPLE_ROWS, affordable);
  const order = randomPermutation(randomKey(seed), x.shape[0]);
  return listRows(gather(x, slice(order, 0, count)), width);
}

function listColumns(rows: readonly Float64Array[]): Float64Array[] {
  return Array.from(rows[0], (_, column) => {
    const values = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) values[i] = rows[i][column];
    return values;
  });
}

function fitReference(inputs: Inputs, seed: number): CheckedReference {
  const x = readInputs(inputs, "x");
  const [count, ...inputShape] = x.shape;
  const width = countColumns(inputShape);
  if (count < 2 || width === 0)
    throw new DataError(
      `Novelty needs at least 2 rows and a column, but x has the shape [${x.shape.join(", ")}].`,
    );
  const rows = sampleRows(x, width, seed);
  const categories = findCategories(listColumns(rows));
  const fitRows = (training: Float64Array[]) => fitProfile(listColumns(training), categories);
  function scoreRows(profile: Profile, heldOut: Float64Array[]): number[] {
    const scoreRow = createRowScorer(profile, width);
    return heldOut.map((row) => scoreRow(row).score);
  }

  const isSmall = rows.length <= MAX_HELD_OUT && rows.length * width <= MAX_FOLDED_VALUES;
  const isFolded = isSmall || rows.length <= FEW_ROWS;
  const heldOutCount = isFolded ? 0 : Math.min(rows.length >> 1, MAX_HELD_OUT);
  const profile = fitRows(rows.slice(heldOutCount));
  const scores = scoreRows(profile, rows.slice(0, heldOutCount));
  const folds = isFolded ? Math.min(FOLDS, rows.length) : 0;
  for (let fold = 0; fold < folds; fold++) {
    const training = rows.filter((_, i) => i % folds !== fold);
    const heldOut = rows.filter((_, i) => i % folds === fold);
    // A row that recurs must not outrank its own copies just because the final profile differs from the fold's.
    const floors = scoreRows(profile, heldOut);
    const foldScores = scoreRows(fitRows(training), heldOut);
    scores.push(...foldScores.map((score, i) => Math.max(score, floors[i])));
  }
  return { version: 1, inputShape, scores: scores.sort((a, b) => a - b), profile };
}

/**
 * Says how unlike the training inputs a row is, whatever the model. A row is scored by how far each number is in the tails
 * of its column, on a linear and a log scale; how rare the level of each one-hot category is; and how far each column is
 * from a sparse regression on the others. Its novelty is the share of held-out training rows with a lower score, which is
 * one minus a conformal p-value. On new rows from the training distribution it is close to uniform on [0, 1], except that
 * equal rows get equal values. Small training sets are held out by 10-fold cross-validation.
 *
 * It is fitted to a sample of at most 6,000 rows, so its size and the cost of a row are O(columns), whatever the number of rows.
 *
 * @param given - The training inputs, or the `reference` of an earlier call.
 */
export function noveltyDetector(
  given: { x: Inputs } | NoveltyReference,
  options?: NoveltyOptions,
): NoveltyDetector {
  const { seed } = parseOptions("noveltyDetector", optionsSchema, options);
  const isData = "x" in Object(given);
  const reference = isData ? fitReference((given as { x: Inputs }).x, seed) : parseReference(given);
  const width = countColumns(reference.inputShape);
  const scoreRow = createRowScorer(reference.profile, width);
  return {
    reference,
    assess(x) {
      const values = readInputs(x, "x", reference.inputShape).data() as Float64Array;
      const novelty: number[] = [];
      const column: number[] = [];
      for (let start = 0; start < values.length; start += width) {
        const scored = scoreRow(values.subarray(start, start + width));
        novelty.push(computeMidRank(reference.scores, scored.score));
        column.push(scored.column);
      }
      return { novelty, column };
    },
  };
}
