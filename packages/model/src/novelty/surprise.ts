// The common scale of all evidence that a row is unusual. A surprise reads as a number of standard deviations.

/** Φ⁻¹(p) by Tukey's lambda distribution. Only ranks of the final score are reported, so it need not be exact. */
export const toNormalScore = (p: number): number => 4.91 * (p ** 0.14 - (1 - p) ** 0.14);

/** The surprise of an event of this probability: the z with P(|Z| > z) equal to it. */
export const toSurprise = (probability: number): number => toNormalScore(1 - probability / 2);

/**
 * The surprise of a value that none of the rows had. Its probability is the Good–Turing estimate, from the number of values
 * that were seen once. It counts double, to outrank the tails of the other columns.
 */
export const computeUnseenSurprise = (rows: number, singletons = 0): number =>
  2 * toSurprise((singletons + 0.5) / (rows + 1));

/** Keeps the stored numbers short. */
export const roundForStorage = (value: number): number => Math.round(value * 1e4) / 1e4 + 0;

/** The lower of the two order statistics around the quantile. */
export const pickQuantile = (sorted: Float64Array, p: number): number =>
  sorted[Math.floor(p * (sorted.length - 1))];

/** The share of the sorted values that are below `value`, with ties counting half. */
export function computeMidRank(sorted: ArrayLike<number>, value: number): number {
  const below = countLeading(sorted, (other) => other < value);
  const atOrBelow = countLeading(sorted, (other) => other <= value);
  return (below + atOrBelow) / (2 * sorted.length);
}

function countLeading(sorted: ArrayLike<number>, holds: (value: number) => boolean): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(sorted[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}
