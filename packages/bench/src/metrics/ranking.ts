// How well scores put positives above negatives.
import { DataError } from "@fsvi/model";

function checkSides(
  owner: string,
  negatives: readonly number[],
  positives: readonly number[],
): void {
  const hasNaN = [...negatives, ...positives].includes(NaN);
  if (negatives.length === 0 || positives.length === 0 || hasNaN)
    throw new DataError(`${owner} needs at least one score on each side, and no NaN.`);
}

/** The area under the ROC curve: the probability that a random positive scores above a random negative, with ties counting half. */
export function auroc(negatives: readonly number[], positives: readonly number[]): number {
  checkSides("auroc", negatives, positives);
  const sortedNegatives = Float64Array.from(negatives).sort();
  let countBelow = 0;
  let countAtOrBelow = 0;
  let wins = 0;
  for (const value of Float64Array.from(positives).sort()) {
    while (countBelow < sortedNegatives.length && sortedNegatives[countBelow] < value) countBelow++;
    while (countAtOrBelow < sortedNegatives.length && sortedNegatives[countAtOrBelow] <= value)
      countAtOrBelow++;
    wins += (countBelow + countAtOrBelow) / 2;
  }
  return wins / (negatives.length * positives.length);
}

/**
 * Σ (Rₜ − Rₜ₋₁) Pₜ over the distinct scores t, from the highest, where Rₜ and Pₜ are the recall and precision of calling
 * every score from t up a positive. As in scikit-learn, nothing is interpolated. Chance gives the share of positives.
 */
export function averagePrecision(
  negatives: readonly number[],
  positives: readonly number[],
): number {
  checkSides("averagePrecision", negatives, positives);
  const sortedNegatives = Float64Array.from(negatives).sort();
  const sortedPositives = Float64Array.from(positives).sort();
  let negativesBelow = 0;
  let positivesBelow = 0;
  let total = 0;
  for (const value of sortedPositives) {
    while (sortedNegatives[negativesBelow] < value) negativesBelow++;
    while (sortedPositives[positivesBelow] < value) positivesBelow++;
    const truePositives = positives.length - positivesBelow;
    total += truePositives / (truePositives + negatives.length - negativesBelow);
  }
  return total / positives.length;
}
