import { DataError, OptionError } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { z } from "zod";
import { createNumpyPermuter } from "./numpy-random";

/** Row positions, from 0. */
export interface Split {
  /** The training rows. */
  readonly train: readonly number[];
  /** The test rows. */
  readonly test: readonly number[];
}

/** NumPy's seed is this plus 1, and must fit in 32 bits. */
const numpySeedField = z
  .int()
  .min(0)
  .max(2 ** 32 - 2)
  .default(0);

const splitsSchema = z.strictObject({
  splits: z.int().positive().max(1000).default(20),
  seed: numpySeedField,
});
const foldsSchema = z.strictObject({ folds: z.int().min(2).default(5), seed: numpySeedField });

function checkRowCount(owner: string, rows: number): void {
  if (!Number.isInteger(rows))
    throw new OptionError(`${owner}: rows must be a whole number, not ${rows}.`);
}

/** Rounds as NumPy does. */
const roundHalfToEven = (x: number) => (x % 1 === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

/**
 * Independent random splits with 90% of the rows to train on. With seed 0 they are exactly those
 * of Hernández-Lobato and Adams (2015) and Gal and Ghahramani (2016).
 */
export function standardSplits(
  rows: number,
  options?: {
    /** How many splits to make, up to 1,000. Defaults to 20. */
    splits?: number;
    /** Decides the splits. Defaults to 0. */
    seed?: number;
  },
): Split[] {
  const { splits, seed } = parseOptions("standardSplits", splitsSchema, options);
  checkRowCount("standardSplits", rows);
  if (rows < 10) throw new DataError(`Splitting needs at least 10 rows, but there are ${rows}.`);
  const permute = createNumpyPermuter(seed + 1);
  const trainCount = roundHalfToEven(0.9 * rows);
  return Array.from({ length: splits }, () => {
    const order = permute(rows);
    return { train: order.slice(0, trainCount), test: order.slice(trainCount) };
  });
}

/** The splits of shuffled k-fold cross-validation, in which each row is tested once. */
export function crossValidation(
  rows: number,
  options?: {
    /** How many folds to make, from 2. Defaults to 5. */
    folds?: number;
    /** Decides the shuffle. Defaults to 0. */
    seed?: number;
  },
): Split[] {
  const { folds, seed } = parseOptions("crossValidation", foldsSchema, options);
  checkRowCount("crossValidation", rows);
  if (rows < folds) throw new DataError(`${folds} folds need as many rows, but there are ${rows}.`);
  const permute = createNumpyPermuter(seed + 1);
  const order = permute(rows);
  return Array.from({ length: folds }, (_, fold) => ({
    train: order.filter((_, i) => i % folds !== fold),
    test: order.filter((_, i) => i % folds === fold),
  }));
}
