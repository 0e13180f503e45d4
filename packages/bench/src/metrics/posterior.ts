import {
  DataError,
  type Inputs,
  type Labels,
  type Posterior,
  type RegressionPredictive,
  type Rows,
} from "@fsvi/model";
import { type ClassScores, classScores } from "./classification";
import { parseLevelOption, type RegressionScores, regressionScores } from "./regression";

/** The metrics of either task. */
export type Scores = RegressionScores | ClassScores;

/** Scores a posterior on labelled rows, for classification or for regression with one output. */
export function score(
  posterior: Posterior,
  { x, y }: { x: Inputs; y: Rows | Labels },
  options?: {
    /** The probability of the central intervals whose coverage is scored in regression. Defaults to 0.9. */
    level?: number;
  },
): Scores {
  const level = parseLevelOption("score", options);
  if (posterior.task === "classification") return classScores(posterior.predict(x), y as Labels);
  return regressionScores(posterior.predict(x) as RegressionPredictive, y as Rows, { level });
}

/** The area under the ROC curve: the probability that a random positive scores above a random negative, with ties counting half. */
export function auroc(negatives: readonly number[], positives: readonly number[]): number {
  const hasNaN = [...negatives, ...positives].includes(NaN);
  if (negatives.length === 0 || positives.length === 0 || hasNaN)
    throw new DataError("auroc needs at least one score on each side, and no NaN.");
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

function predictUncertainty(posterior: Posterior, x: Inputs): number[] {
  if (posterior.task === "classification") return posterior.predict(x).entropy;
  const { epistemicVariance } = posterior.predict(x);
  return epistemicVariance.map((outputs) => [outputs].flat().reduce((a, b) => a + b));
}

/**
 * How well uncertainty tells out-of-distribution inputs from familiar ones: 1 is perfect and ½ is chance. Uncertainty
 * is the predictive entropy for classification, and for regression the epistemic variance summed over the outputs.
 */
export function outOfDistributionAuroc(
  posterior: Posterior,
  familiar: Inputs,
  unfamiliar: Inputs,
): number {
  return auroc(predictUncertainty(posterior, familiar), predictUncertainty(posterior, unfamiliar));
}
