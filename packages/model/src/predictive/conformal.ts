import { z } from "zod";
import type { Posterior, RegressionPosterior, ClassPosterior } from "../contract/posterior";
import type { Inputs, Label, Labels, Rows, Support } from "../data/data";
import { readMatrix } from "../data/inputs";
import { readLabels } from "../data/labels";
import { DataError, ModelFileError, OptionError } from "../errors";
import { isInSupport } from "../support/warp";
import { parseOptions } from "../options/parse";
import { checkProbability, type Outputs, type RegressionPredictive } from "./regression";

/** A posterior's nonconformity scores on its calibration rows. It is plain JSON, to be saved with the model. */
export type Calibration = {
  /** Of this format. Version 2 has a `kind`. */
  version: 1 | 2;
  /** One for each row, in increasing order. */
  scores: number[];
  /** Whether the scores are tail probabilities of a target with a limited range, or are ranked within each class. */
  kind?: "tail" | "class-conditional";
  /** If it is class-conditional: the class of the row of each score. */
  labels?: Label[];
};

/** Options of {@link conformal}. */
export interface ConformalOptions {
  /** Covers each class at the level, however rare, and not only all rows together. A saved calibration keeps its own choice. Defaults to false. */
  classConditional?: boolean;
}

/** Intervals with guaranteed coverage. */
export interface ConformalIntervals<Value extends Outputs = number> {
  /** What {@link conformal} rebuilds it from. */
  readonly calibration: Calibration;
  /** Intervals that hold a new observation, all its outputs at once, with probability `level` or more. */
  interval(x: Inputs, level: number): { lower: Value[]; upper: Value[] };
}

/** Sets of labels with guaranteed coverage. */
export interface ConformalSets {
  /** What {@link conformal} rebuilds it from. */
  readonly calibration: Calibration;
  /** Sets that hold the true label with probability `level` or more. The most probable comes first, and is never left out. */
  labelSets(x: Inputs, level: number): Label[][];
  /** The classes with too few calibration rows for `level`, which are therefore in every set. Only a class-conditional calibration has any. */
  scarceClasses(level: number): Label[];
}

type LabelledRows = { x: Inputs; y: Rows | Labels };
type Predictive = RegressionPredictive<Outputs>;
/** Each holds the outputs of the first row, then those of the second, and so on. */
type Bounds = Record<"lower" | "upper", number[]>;

const optionsSchema = z.strictObject({ classConditional: z.boolean().optional() });

const scoresField = z.array(z.number()).min(1);
const calibrationSchema = z.union([
  z.object({ version: z.literal(1), scores: scoresField }),
  z.object({ version: z.literal(2), kind: z.literal("tail"), scores: scoresField }),
  z
    .object({
      version: z.literal(2),
      kind: z.literal("class-conditional"),
      scores: scoresField,
      labels: z.array(z.union([z.string(), z.number(), z.boolean()])),
    })
    .refine(({ scores, labels }) => scores.length === labels.length),
]);

/** The score of a target outside the support, which no interval holds. JSON has no infinity. */
const OUTSIDE_SUPPORT = Number.MAX_VALUE;
/** Beyond this tail probability, a distribution function is too flat to rank the targets of an overconfident model. */
const MIN_TAIL = 1e-3;
const MIN_TAIL_SCORE = -Math.log(2 * MIN_TAIL);
/** The distribution function here leaves out a point mass at 1. */
const JUST_BELOW_ONE = 1 - 1e-9;

/** The ⌈(n + 1) level⌉-th smallest of n sorted scores, or infinity if there are not so many. */
function findThreshold(scores: readonly number[], level: number): number {
  // The slack keeps a product that is whole but for rounding from going up by one.
  const rank = Math.ceil((scores.length + 1) * checkProbability(level, "level") * (1 - 1e-14));
  return scores[rank - 1] ?? Infinity;
}

function requireThreshold({ scores }: Calibration, level: number): number {
  const threshold = findThreshold(scores, level);
  if (threshold < OUTSIDE_SUPPORT) return threshold;
  if (threshold === Infinity)
    throw new DataError(
      `A guarantee at the level ${level} needs ${Math.ceil(level / (1 - level) - 1e-9)} calibration rows, but there are ${scores.length}. Use more, or a lower level.`,
    );
  const outside = scores.filter((score) => score === OUTSIDE_SUPPORT).length;
  throw new DataError(
    `${outside} of the ${scores.length} calibration rows have targets outside the model's support, too many for a guarantee at the level ${level}. Fit a model that allows them.`,
  );
}

function clipToSupport(value: number, support: Support): number {
  if (support === "real") return value;
  return Math.min(Math.max(value, 0), support === "unit" ? 1 : Infinity);
}

/** Groups a flat list into rows that are shaped as those of `like`. */
function shapeAsRows(values: number[], like: readonly Outputs[]): Outputs[] {
  return like.map((row, i) =>
    typeof row === "number" ? values[i] : values.slice(i * row.length, (i + 1) * row.length),
  );
}

function computeResidualScores({ mean, variance }: Predictive, targets: number[]): number[] {
  const means = mean.flat();
  const variances = variance.flat();
  return targets.map((y, i) => Math.abs(y - means[i]) / Math.sqrt(variances[i]));
}

function invertResidualScore({ mean, variance }: Predictive, threshold: number): Bounds {
  const means = mean.flat();
  const margins = variance.flat().map((value) => threshold * Math.sqrt(value));
  return {
    lower: means.map((center, i) => center - margins[i]),
    upper: means.map((center, i) => center + margins[i]),
  };
}

/** The quantiles that leave out `tail` on each side. */
const findCentralBounds = (p: Predictive, tail: number): Bounds => ({
  lower: p.quantile(tail).flat(),
  upper: p.quantile(1 - tail).flat(),
});

/** The quantiles at `MIN_TAIL`, and the unit of distances beyond them. It is positive even where one value has all the mass. */
function findOuterBounds(p: Predictive): Bounds & { units: number[] } {
  const { lower, upper } = findCentralBounds(p, MIN_TAIL);
  const units = p.variance.flat().map((variance, i) => upper[i] - lower[i] || variance ** 0.5 || 1);
  return { lower, upper, units };
}

/**
 * −log 2 min(P(Y ≤ y), P(Y ≥ y)), from 0 up. Both tails include any mass at y. Beyond the outer bounds the score goes on
 * rising with the distance from them.
 */
function computeTailScores(p: Predictive, targets: number[], support: Support): number[] {
  const computeCdf = (values: number[]) => p.cdf(shapeAsRows(values, p.mean) as Rows).flat();
  function stepBelow(y: number): number {
    if (support === "count") return Math.max(y - 1, 0);
    return support === "unit" ? Math.min(y, JUST_BELOW_ONE) : y;
  }
  const clipped = targets.map((y) => clipToSupport(y, support));
  const atOrBelow = computeCdf(clipped);
  const below = computeCdf(clipped.map(stepBelow));
  const { lower, upper, units } = findOuterBounds(p);
  return targets.map((y, i) => {
    if (!isInSupport(y, support)) return OUTSIDE_SUPPORT;
    const excess = Math.max(lower[i] - y, y - upper[i]);
    if (excess > 0) return MIN_TAIL_SCORE + Math.min(excess / units[i], 1e300);
    const tail = Math.min(atOrBelow[i], y === 0 ? 1 : 1 - below[i]);
    return Math.max(-Math.log(2 * Math.max(tail, MIN_TAIL)), 0);
  });
}

/** Bounds that hold every value whose tail score is at most the threshold. */
function invertTailScore(p: Predictive, threshold: number, support: Support): Bounds {
  // The slack keeps a tie, which point masses give, from being lost to rounding.
  const score = threshold + 1e-9 * (1 + threshold);
  const { lower, upper } =
    score < MIN_TAIL_SCORE
      ? findCentralBounds(p, Math.exp(-score) / 2)
      : widenOuterBounds(p, score - MIN_TAIL_SCORE);
  if (support === "count") return { lower: lower.map(Math.ceil), upper: upper.map(Math.floor) };
  if (support !== "unit") return { lower, upper };
  return { lower, upper: upper.map((value) => (value >= JUST_BELOW_ONE ? 1 : value)) };
}

function widenOuterBounds(p: Predictive, distance: number): Bounds {
  const { lower, upper, units } = findOuterBounds(p);
  return {
    lower: lower.map((value, i) => value - distance * units[i]),
    upper: upper.map((value, i) => value + distance * units[i]),
  };
}

function calibrateIntervals(
  posterior: RegressionPosterior<Outputs>,
  { x, y }: LabelledRows,
): Calibration {
  const { support = "real" } = posterior;
  const p = posterior.predict(x);
  if (p.mean.length === 0) return { version: 1, scores: [] };
  const shape = { rows: p.mean.length, columns: [p.mean[0]].flat().length };
  const targets = Array.from(readMatrix(y as Rows, "y", shape).data());
  const maximizeOverOutputs = (scores: number[]) =>
    shapeAsRows(scores, p.mean).map((row) => Math.max(...[row].flat()));
  if (support === "real")
    return { version: 1, scores: maximizeOverOutputs(computeResidualScores(p, targets)) };
  const scores = maximizeOverOutputs(computeTailScores(p, targets, support));
  return { version: 2, kind: "tail", scores };
}

function calibrateSets(
  posterior: ClassPosterior,
  { x, y }: LabelledRows,
  classConditional?: boolean,
): Calibration {
  const logProbs = posterior.predict(x).logProb(y as Labels);
  const scores = logProbs.map((logP) => -logP);
  if (!classConditional) return { version: 1, scores };
  const labels = [...readLabels(y as Labels, scores.length)];
  return { version: 2, kind: "class-conditional", scores, labels };
}

function sortScores(calibration: Calibration): Calibration {
  const { scores, labels } = calibration;
  const order = [...scores.keys()].sort((a, b) => scores[a] - scores[b]);
  return {
    ...calibration,
    scores: order.map((i) => scores[i]),
    ...(labels && { labels: order.map((i) => labels[i]) }),
  };
}

function calibrate(
  posterior: Posterior,
  rows: LabelledRows,
  classConditional?: boolean,
): Calibration {
  const parsed = calibrationSchema.safeParse(
    posterior.task === "regression"
      ? calibrateIntervals(posterior, rows)
      : calibrateSets(posterior, rows, classConditional),
  );
  if (parsed.success) return parsed.data;
  throw new DataError("Calibration needs at least one row, and a finite score on each.");
}

function suitsPosterior({ kind, labels }: Calibration, posterior: Posterior): boolean {
  if (posterior.task === "regression") return kind !== "class-conditional";
  const classes = new Set(posterior.classes);
  return kind !== "tail" && (labels ?? []).every((label) => classes.has(label));
}

function parseCalibration(
  posterior: Posterior,
  json: unknown,
  classConditional?: boolean,
): Calibration {
  const calibration: Calibration | undefined = calibrationSchema.safeParse(json).data;
  if (!calibration)
    throw new ModelFileError(
      "This is neither { x, y } nor a calibration that this release can read.",
    );
  if (!suitsPosterior(calibration, posterior))
    throw new ModelFileError("This calibration is of a model with another task or other classes.");
  const isConditional = calibration.kind === "class-conditional";
  if (classConditional === undefined || classConditional === isConditional) return calibration;
  throw new OptionError(
    `conformal: this calibration was made with classConditional ${isConditional}. Calibrate again from the rows.`,
  );
}

function createIntervals(
  posterior: RegressionPosterior<Outputs>,
  calibration: Calibration,
): ConformalIntervals<Outputs> {
  const { support = "real" } = posterior;
  return {
    calibration,
    interval(x, level) {
      const threshold = requireThreshold(calibration, level);
      const p = posterior.predict(x);
      const { lower, upper } =
        calibration.kind === "tail"
          ? invertTailScore(p, threshold, support)
          : invertResidualScore(p, threshold);
      const clip = (value: number) => clipToSupport(value, support);
      return {
        lower: shapeAsRows(lower.map(clip), p.mean),
        upper: shapeAsRows(upper.map(clip), p.mean),
      };
    },
  };
}

function createSets(posterior: ClassPosterior, calibration: Calibration): ConformalSets {
  const { classes } = posterior;
  const { scores, labels } = calibration;
  const classScores =
    labels && classes.map((label) => scores.filter((_, i) => labels[i] === label));
  const findThresholds = (level: number) =>
    classScores?.map((own) => findThreshold(own, level)) ??
    classes.map(() => requireThreshold(calibration, level));
  return {
    calibration,
    labelSets(x, level) {
      // The slack keeps a tie, which repeated rows give, from being lost to rounding.
      const minProbabilities = findThresholds(level).map((score) => Math.exp(-score) * (1 - 1e-12));
      return posterior.predict(x).probabilities.map((row) =>
        row
          .map((_, k) => k)
          .sort((a, b) => row[b] - row[a])
          .filter((k, rank) => rank === 0 || row[k] >= minProbabilities[k])
          .map((k) => classes[k]),
      );
    },
    scarceClasses(level) {
      const thresholds = findThresholds(level);
      return classes.filter((_, k) => thresholds[k] === Infinity);
    },
  };
}

/**
 * Split-conformal prediction (Papadopoulos et al., 2002; Lei et al., 2018) around any posterior. Each of n
 * calibration rows gets a score: |y − mean| / standard deviation, the largest over the outputs, or −log p(y) for classification
 * (Sadinle et al., 2019). A prediction holds every value whose score is at most the ⌈(n + 1) level⌉-th smallest of them.
 *
 * Coverage is then at least `level`, however wrong the posterior is, if the calibration rows were not used in the fit
 * and are exchangeable with the new ones. It holds on average over rows and calibration sets, not at each input.
 *
 * If the posterior's `support` is not real, the score is how far y is in the tails of the predictive distribution, so
 * the bounds are quantiles, which follow skew and point masses and stay in the support.
 *
 * With `classConditional` (Mondrian conformal prediction), each class is ranked among its own calibration rows, and
 * is covered at the level. A class with fewer than level / (1 − level) of them is in every set.
 *
 * @param calibration - Held-out rows, or the `calibration` of an earlier call with this posterior.
 */
export function conformal<Value extends Outputs>(
  posterior: RegressionPosterior<Value>,
  calibration: { x: Inputs; y: Rows } | Calibration,
): ConformalIntervals<Value>;
/** For classification. */
export function conformal(
  posterior: ClassPosterior,
  calibration: { x: Inputs; y: Labels } | Calibration,
  options?: ConformalOptions,
): ConformalSets;
/** For a posterior whose task is only known when the program runs. */
export function conformal(
  posterior: Posterior,
  calibration: { x: Inputs; y: Rows | Labels } | Calibration,
  options?: ConformalOptions,
): ConformalIntervals<Outputs> | ConformalSets;
export function conformal(
  posterior: Posterior,
  given: LabelledRows | Calibration,
  options?: ConformalOptions,
): ConformalIntervals<Outputs> | ConformalSets {
  const { classConditional } = parseOptions("conformal", optionsSchema, options);
  if (classConditional && posterior.task === "regression")
    throw new OptionError("conformal: classConditional is for classification, not regression.");
  const calibration = sortScores(
    "x" in Object(given)
      ? calibrate(posterior, given as LabelledRows, classConditional)
      : parseCalibration(posterior, given, classConditional),
  );
  return posterior.task === "regression"
    ? createIntervals(posterior, calibration)
    : createSets(posterior, calibration);
}
