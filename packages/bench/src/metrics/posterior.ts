import {
  DataError,
  type Inputs,
  type Labels,
  type Posterior,
  type RegressionPredictive,
  type Rows,
} from "@fsvi/model";
import { type ClassScores, classScores } from "./classification";
import { type RegressionScores, regressionScores } from "./regression";

/** The metrics of either task. */
export type Scores = RegressionScores | ClassScores;

/** Scores a posterior with one output, or with classes, on labelled rows. */
export function score(
  posterior: Posterior,
  { x, y }: { x: Inputs; y: Rows | Labels },
  options?: { level?: number },
): Scores {
  if (posterior.task === "classification") return classScores(posterior.predict(x), y as Labels);
  return regressionScores(posterior.predict(x) as RegressionPredictive, y as Rows, options);
}

/** The chance that a random positive scores above a random negative, with ties counting half. */
export function auroc(negatives: readonly number[], positives: readonly number[]): number {
  if (
    negatives.length === 0 ||
    positives.length === 0 ||
    [...negatives, ...positives].includes(NaN)
  ) {
    throw new DataError("auroc needs at least one score on each side, and no NaN.");
  }
  const sorted = Float64Array.from(negatives).sort();
  let below = 0;
  let notAbove = 0;
  let total = 0;
  for (const value of Float64Array.from(positives).sort()) {
    while (below < sorted.length && sorted[below] < value) below++;
    while (notAbove < sorted.length && sorted[notAbove] <= value) notAbove++;
    total += (below + notAbove) / 2;
  }
  return total / (negatives.length * positives.length);
}

/**
 * How well uncertainty tells unfamiliar inputs from familiar ones: 1 is perfect and ½ is chance.
 * Uncertainty is the entropy for classes, and otherwise the epistemic variance summed over outputs.
 */
export function outOfDistributionAuroc(
  posterior: Posterior,
  familiar: Inputs,
  unfamiliar: Inputs,
): number {
  const uncertainty = (x: Inputs) =>
    posterior.task === "classification"
      ? posterior.predict(x).entropy
      : posterior.predict(x).epistemicVariance.map((v) => [v].flat().reduce((a, b) => a + b));
  return auroc(uncertainty(familiar), uncertainty(unfamiliar));
}
