import { DataError, type RegressionPredictive, type Rows } from "@fsvi/model";
import { parseOptions, readMatrix } from "@fsvi/model/authoring";
import { z } from "zod";
import { average, type CalibrationPoint } from "./summary";

/** The metrics of regression, as means over the rows, in the targets' units. */
export interface RegressionScores {
  /** The negative log density. */
  nll: number;
  /** The root mean squared error of the predictive mean. */
  rmse: number;
  /** The continuous ranked probability score. */
  crps: number;
  /** The fraction of targets inside their central interval. */
  coverage: number;
}

function readTargets({ mean }: RegressionPredictive, y: Rows): number[] {
  if (Array.isArray(mean[0]))
    throw new DataError("These scores are for one output, but the model has several.");
  return Array.from(readMatrix(y, "y", { rows: mean.length, columns: 1 }).data());
}

/** The edges of the quadrature's panels, in standard deviations from the mean. The outer ones are for heavy tails. */
const PANEL_EDGES = [
  -256, -64, -16, -8, -4, -2.5, -1.5, -0.75, 0, 0.75, 1.5, 2.5, 4, 8, 16, 64, 256,
];

const INNER_NODE = Math.sqrt(5 - 2 * Math.sqrt(10 / 7)) / 3;
const OUTER_NODE = Math.sqrt(5 + 2 * Math.sqrt(10 / 7)) / 3;
const INNER_WEIGHT = (322 + 13 * Math.sqrt(70)) / 900;
const OUTER_WEIGHT = (322 - 13 * Math.sqrt(70)) / 900;

/** The five-point Gauss–Legendre rule on [−1, 1]. */
const GAUSS_LEGENDRE = [
  { node: 0, weight: 128 / 225 },
  { node: -INNER_NODE, weight: INNER_WEIGHT },
  { node: -OUTER_NODE, weight: OUTER_WEIGHT },
  { node: INNER_NODE, weight: INNER_WEIGHT },
  { node: OUTER_NODE, weight: OUTER_WEIGHT },
];

/**
 * The continuous ranked probability score ∫ (F(z) − 1[z ≥ y])² dz of each row (Gneiting and Raftery, 2007), by
 * quadrature on the predictive's distribution function F. For a Gaussian it is within 1e-6 standard deviations. For a
 * distribution of small counts, the steps in F cause an error of a few percent.
 */
export function crps(predictive: RegressionPredictive, targets: Rows): number[] {
  const y = readTargets(predictive, targets);
  // The integrand jumps at the target, so that is an edge too.
  const edgesByRow = y.map((target, i) => {
    const deviation = Math.sqrt(predictive.variance[i]);
    const edges = PANEL_EDGES.map((edge) => predictive.mean[i] + edge * deviation);
    return [target, ...edges].sort((a, b) => a - b);
  });
  const integrals = y.map(() => 0);
  for (let panel = 0; panel < PANEL_EDGES.length; panel++) {
    const starts = edgesByRow.map((edges) => edges[panel]);
    const halfWidths = edgesByRow.map((edges) => (edges[panel + 1] - edges[panel]) / 2);
    for (const { node, weight } of GAUSS_LEGENDRE) {
      const cdf = predictive.cdf(starts.map((start, i) => start + halfWidths[i] * (1 + node)));
      for (let i = 0; i < y.length; i++) {
        const error = starts[i] >= y[i] ? 1 - cdf[i] : cdf[i];
        integrals[i] += weight * halfWidths[i] * error ** 2;
      }
    }
  }
  return integrals;
}

function computeCoverage(
  predictive: RegressionPredictive,
  y: readonly number[],
  level: number,
): number {
  const { lower, upper } = predictive.interval(level);
  return average(y.map((target, i) => Number(lower[i] <= target && target <= upper[i])));
}

const levelSchema = z.strictObject({ level: z.number().gt(0).lt(1).default(0.9) });

export function parseLevelOption(owner: string, options?: { level?: number }): number {
  return parseOptions(owner, levelSchema, options).level;
}

/** Scores regression predictions of one output against the true targets. */
export function regressionScores(
  predictive: RegressionPredictive,
  targets: Rows,
  options?: {
    /** The probability of the central intervals whose coverage is scored. Defaults to 0.9. */
    level?: number;
  },
): RegressionScores {
  const level = parseLevelOption("regressionScores", options);
  const y = readTargets(predictive, targets);
  const squaredErrors = y.map((target, i) => (target - predictive.mean[i]) ** 2);
  return {
    nll: -average(predictive.logProb(y)),
    rmse: Math.sqrt(average(squaredErrors)),
    crps: average(crps(predictive, y)),
    coverage: computeCoverage(predictive, y, level),
  };
}

const CURVE_STEPS = 20;

/** The coverage of central intervals at levels from 0 to 1, given the predictive distribution function at each target. */
export function coverageCurve(cdfValues: readonly number[]): CalibrationPoint[] {
  return Array.from({ length: CURVE_STEPS + 1 }, (_, step) => {
    const level = step / CURVE_STEPS;
    const covered = cdfValues.map((cdf) => Number(Math.abs(2 * cdf - 1) <= level));
    return { stated: level, observed: average(covered) };
  });
}
