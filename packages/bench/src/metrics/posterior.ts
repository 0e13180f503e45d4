import {
  type Calibration,
  type ClassPosterior,
  conformal,
  type Inputs,
  type Labels,
  type Posterior,
  type RegressionPosterior,
  type Rows,
} from "@fsvi/model";
import { parseOptions, readMatrix } from "@fsvi/model/authoring";
import { readLabels } from "@fsvi/model/internal";
import { z } from "zod";
import { type ClassScores, classScores } from "./classification";
import { type PerClassScores, scoreEachClass } from "./per-class";
import { auroc } from "./ranking";
import { parseLevelOption, type RegressionScores, regressionScores } from "./regression";
import { average } from "./summary";

export type { ClassFigures, PerClassScores } from "./per-class";
export { auroc, averagePrecision } from "./ranking";

/** The metrics of either task. */
export type Scores = RegressionScores | ClassScores;

/** The metrics of conformal label sets. */
export interface LabelSetScores {
  /** The fraction of rows whose set holds the true class. */
  coverage: number;
  /** The mean number of labels in a set. */
  setSize: number;
}

/** Options of {@link score}. */
export interface ScoreOptions {
  /** The probability of the intervals or label sets whose coverage is scored. Defaults to 0.9. */
  level?: number;
  /** Scores the coverage of this conformal calibration's intervals or label sets. Defaults to none. */
  calibration?: Calibration;
  /** For classification, adds AUROC, average precision and the figures of each class. Defaults to false, with which every entry is a number. */
  perClass?: boolean;
}

const optionsSchema = z.strictObject({
  level: z.unknown().optional(),
  calibration: z.custom<Calibration>().optional(),
  perClass: z.boolean().default(false),
});

type Settings = ScoreOptions & { level: number };

function scoreClassifier(
  posterior: ClassPosterior,
  x: Inputs,
  y: Labels,
  { level, calibration, perClass }: Settings,
): ClassScores {
  const predictive = posterior.predict(x);
  const labels = readLabels(y, predictive.label.length);
  const sets = calibration && conformal(posterior, calibration).labelSets(x, level);
  return {
    ...classScores(predictive, labels),
    ...(perClass && scoreEachClass(predictive, labels, sets)),
    ...(sets && {
      coverage: average(labels.map((label, i) => Number(sets[i].includes(label)))),
      setSize: average(sets.map((set) => set.length)),
    }),
  };
}

function scoreRegressor(
  posterior: RegressionPosterior,
  { x, y, groups }: { x: Inputs; y: Rows; groups?: Labels },
  { level, calibration }: Settings,
): RegressionScores {
  const scores = regressionScores(posterior.predict(x, { groups }), y, { level });
  if (!calibration) return scores;
  const { lower, upper } = conformal(posterior, calibration).interval(x, level);
  const targets = Array.from(readMatrix(y, "y").data());
  const hits = targets.map((target, i) => Number(lower[i] <= target && target <= upper[i]));
  return { ...scores, coverage: average(hits) };
}

/** Scores a classifier on labelled rows, with AUROC, average precision and the figures of each class. */
export function score(
  posterior: ClassPosterior,
  data: { x: Inputs; y: Labels },
  options: ScoreOptions & {
    /** Adds them. */
    perClass: true;
  },
): ClassScores & PerClassScores & Partial<LabelSetScores>;
/** Scores a posterior on labelled rows, for classification or for regression with one output. */
export function score(
  posterior: Posterior,
  data: { x: Inputs; y: Rows | Labels; groups?: Labels },
  options?: ScoreOptions,
): Scores;
export function score(
  posterior: Posterior,
  { x, y, groups }: { x: Inputs; y: Rows | Labels; groups?: Labels },
  options?: ScoreOptions,
): Scores {
  const given = parseOptions("score", optionsSchema, options);
  const settings = { ...given, level: parseLevelOption("score", { level: options?.level }) };
  if (posterior.task === "classification")
    return scoreClassifier(posterior, x, y as Labels, settings);
  return scoreRegressor(posterior as RegressionPosterior, { x, y: y as Rows, groups }, settings);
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
