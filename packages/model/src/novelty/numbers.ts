// How unusual a number is for its column.
import type { NumberProfile } from "./reference";
import {
  computeMidRank,
  computeUnseenSurprise,
  pickQuantile,
  roundForStorage,
  toNormalScore,
} from "./surprise";

/** The share of rows beyond each outer knot. They stop short of the extremes, which one bad cell could set. */
const OUTER_TAIL = 0.002;
const LOWER_TAILS = [OUTER_TAIL, 0.02, 0.16];
const MIN_NONZERO_VALUES = 5;
/** A column has one sign if this share of its nonzero values agree. */
const SIGN_AGREEMENT = 0.98;
/** Values that are less small than this are within the data, where the normal score describes them. */
const MIN_SMALLNESS = 2.5;
/** A constant may differ by this share, as it does after a trip through float32. */
const CONSTANT_TOLERANCE = 1e-6;

function fitMagnitude(sorted: Float64Array): NumberProfile["magnitude"] {
  const positives = sorted.subarray(sorted.findLastIndex((value) => value <= 0) + 1);
  const negatives = sorted.subarray(0, sorted.findLastIndex((value) => value < 0) + 1);
  const sizes =
    positives.length >= negatives.length ? positives : negatives.map(Math.abs).reverse();
  const count = sizes.length;
  if (count < Math.max(MIN_NONZERO_VALUES, SIGN_AGREEMENT * (positives.length + negatives.length)))
    return undefined;

  const median = Math.log(pickQuantile(sizes, 0.5));
  const low = Math.log(pickQuantile(sizes, 0.01));
  const deviation = (low - median) / toNormalScore(Math.max(0.01, 1 / (count + 1)));
  // Few values, or a few repeated ones, understate the spread.
  const minDeviation = 0.25 + 2 / Math.sqrt(count);
  return {
    median: roundForStorage(median),
    deviation: roundForStorage(Math.max(deviation, minDeviation)),
  };
}

export function fitNumberProfile(values: Float64Array, column: number): NumberProfile {
  const sorted = values.map((value) => value + 0).sort();
  const last = sorted.length - 1;
  const median = pickQuantile(sorted, 0.5);
  const ranks = LOWER_TAILS.map((tail) => Math.floor(tail * last));
  const lower = ranks.map((rank) => sorted[rank]);
  const upper = ranks.map((rank) => sorted[last - rank]);
  // In a sparse column, only the extremes show that other values occur.
  if (lower[0] === median) lower.push(sorted[0]);
  if (upper[0] === median) upper.push(sorted[last]);

  const knots = [...new Set([...lower, median, ...upper])].sort((a, b) => a - b);
  const scores = knots.map((knot) => roundForStorage(toNormalScore(computeMidRank(sorted, knot))));
  const magnitude = fitMagnitude(sorted);
  return { column, knots, scores, median, ...(magnitude && { magnitude }) };
}

/** The value on a linear scale on which the knots span 1. It is bounded, so that its square is finite. */
export function rescaleNumber({ knots, median }: NumberProfile, value: number): number {
  if (knots.length === 1) return 0;
  const rescaled = (value - median) / (knots[knots.length - 1] - knots[0]);
  return Math.max(Math.min(rescaled, 1e6), -1e6) || 0;
}

const growSlowly = (distance: number) => 3 * Math.log1p(distance < 1e100 ? distance : 1e100);

/**
 * The normal score of a value, interpolated between the knots. Beyond them it grows with the logarithm of the distance,
 * at first as a Gaussian's would, so that a heavy tail does not drown the other columns.
 *
 * @param rows - How many the profile was fitted to.
 */
export function computeNormalScore(profile: NumberProfile, value: number, rows: number): number {
  const { knots, scores, median } = profile;
  const last = knots.length - 1;
  if (last === 0) {
    const distance = Math.abs(value - median) / (Math.abs(median) || 1);
    return distance <= CONSTANT_TOLERANCE ? 0 : computeUnseenSurprise(rows) + growSlowly(distance);
  }
  if (value < knots[0] || value > knots[last]) {
    const edge = value < knots[0] ? 0 : last;
    const reach = Math.abs(knots[edge] - median) || knots[last] - knots[0];
    // An edge that many rows share has a small score, but to pass it is still rare.
    const start = Math.max(
      Math.abs(scores[edge]),
      -toNormalScore(Math.max(OUTER_TAIL, 0.5 / rows)),
    );
    return Math.sign(value - median) * (start + growSlowly(Math.abs(value - knots[edge]) / reach));
  }
  let above = 1;
  while (knots[above] < value) above++;
  const share = (value - knots[above - 1]) / (knots[above] - knots[above - 1]) || 0;
  return scores[above - 1] + share * (scores[above] - scores[above - 1]);
}

/** How many standard deviations too small a value is on a log scale. On a linear one, it can be close to the ordinary values. */
export function computeSmallness({ magnitude }: NumberProfile, value: number): number {
  if (!magnitude || value === 0) return 0;
  const smallness = (magnitude.median - Math.log(Math.abs(value))) / magnitude.deviation;
  return smallness > MIN_SMALLNESS ? smallness : 0;
}
