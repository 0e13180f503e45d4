import { DataError } from "@fsvi/model";
import { count, parseOptions } from "@fsvi/model/internal";
import { z } from "zod";
import { numpyPermutations } from "./numpy-random";

/** Row positions, from 0. */
export interface Split {
  /** To fit on. */
  readonly train: readonly number[];
  /** To score on. */
  readonly test: readonly number[];
}

const seed = z
  .int()
  .min(0)
  .max(2 ** 32 - 2);

/** Rounds halves to even, as NumPy does. */
const roundEven = (x: number) => (x % 1 === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

/**
 * Independent random splits with 90% of the rows to train on. With seed 0 they are exactly those
 * of Hernández-Lobato and Adams (2015) and Gal and Ghahramani (2016).
 */
export function standardSplits(
  rows: number,
  options: { splits?: number; seed?: number } = {},
): Split[] {
  const parsed = parseOptions(
    "standardSplits",
    z.strictObject({ splits: count.max(1000).default(20), seed: seed.default(0) }),
    options,
  );
  if (!(rows >= 10))
    throw new DataError(`Splitting needs at least 10 rows, but there are ${rows}.`);
  const permutation = numpyPermutations(parsed.seed + 1);
  const cut = roundEven(0.9 * rows);
  return Array.from({ length: parsed.splits }, () => {
    const order = permutation(rows);
    return { train: order.slice(0, cut), test: order.slice(cut) };
  });
}

/** Shuffled folds (5 by default), so that each row is tested once. */
export function crossValidation(
  rows: number,
  options: { folds?: number; seed?: number } = {},
): Split[] {
  const parsed = parseOptions(
    "crossValidation",
    z.strictObject({ folds: z.int().min(2).default(5), seed: seed.default(0) }),
    options,
  );
  if (!(rows >= parsed.folds))
    throw new DataError(`${parsed.folds} folds need as many rows, but there are ${rows}.`);
  const order = numpyPermutations(parsed.seed + 1)(rows);
  return Array.from({ length: parsed.folds }, (_, fold) => ({
    train: order.filter((_, i) => i % parsed.folds !== fold),
    test: order.filter((_, i) => i % parsed.folds === fold),
  }));
}
