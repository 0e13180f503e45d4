import { DataError, type RegressionPredictive, type Rows } from "@fsvi/model";
import { toMatrix } from "@fsvi/model/internal";
import { average, type CalibrationPoint } from "./summary";

/** Means over the rows, in the targets' units. */
export interface RegressionScores {
  /** The negative log density. */
  nll: number;
  /** The root mean squared error of the predictive mean. */
  rmse: number;
  /** The continuous ranked probability score. */
  crps: number;
  /** The share of targets inside their central interval. */
  coverage: number;
}

function targetsOf({ mean }: RegressionPredictive, y: Rows): number[] {
  if (Array.isArray(mean[0]))
    throw new DataError("These scores are for one output, but the model has several.");
  return Array.from(toMatrix(y, "y", { rows: mean.length, columns: 1 }).data());
}

/** Panel edges, in standard deviations from the mean. The outer ones are for heavy tails. */
const EDGES = [-256, -64, -16, -8, -4, -2.5, -1.5, -0.75, 0, 0.75, 1.5, 2.5, 4, 8, 16, 64, 256];

/** The five-point Gauss–Legendre rule on [−1, 1], as nodes and weights. */
const RULE = [
  [0, 128 / 225],
  ...[-1, 1].flatMap((side) =>
    [-1, 1].map((pair) => [
      (side * Math.sqrt(5 + pair * 2 * Math.sqrt(10 / 7))) / 3,
      (322 - pair * 13 * Math.sqrt(70)) / 900,
    ]),
  ),
];

/**
 * ∫ (F(z) − 1[z ≥ y])² dz for each row (Gneiting and Raftery, 2007), by quadrature on the
 * predictive's own distribution function. It is within 1e-6 deviations for a Gaussian; the steps of
 * a distribution of small counts cost it a few percent.
 */
export function crps(predictive: RegressionPredictive, targets: Rows): number[] {
  const y = targetsOf(predictive, targets);
  const edges = y.map((target, i) =>
    [target, ...EDGES.map((z) => predictive.mean[i] + z * Math.sqrt(predictive.variance[i]))].sort(
      (a, b) => a - b,
    ),
  );
  const totals = y.map(() => 0);
  for (let panel = 0; panel < EDGES.length; panel++) {
    const half = edges.map((row) => (row[panel + 1] - row[panel]) / 2);
    for (const [node, weight] of RULE) {
      predictive.cdf(edges.map((row, i) => row[panel] + half[i] * (1 + node))).forEach((p, i) => {
        totals[i] += weight * half[i] * (edges[i][panel] >= y[i] ? 1 - p : p) ** 2;
      });
    }
  }
  return totals;
}

function coverage(predictive: RegressionPredictive, y: readonly number[], level: number): number {
  const { lower, upper } = predictive.interval(level);
  return average(y.map((target, i) => Number(lower[i] <= target && target <= upper[i])));
}

/** Scores predictions of one output. `level`, of the intervals, defaults to 0.9. */
export function regressionScores(
  predictive: RegressionPredictive,
  targets: Rows,
  { level = 0.9 }: { level?: number } = {},
): RegressionScores {
  const y = targetsOf(predictive, targets);
  return {
    nll: -average(predictive.logProb(y)),
    rmse: Math.sqrt(average(y.map((target, i) => (target - predictive.mean[i]) ** 2))),
    crps: average(crps(predictive, y)),
    coverage: coverage(predictive, y, level),
  };
}

/** The coverage of central intervals at levels from 0 to 1, given each target's predictive quantile. */
export function coverageCurve(quantiles: readonly number[]): CalibrationPoint[] {
  return Array.from({ length: 21 }, (_, i) => ({
    stated: i / 20,
    observed: average(quantiles.map((u) => Number(Math.abs(2 * u - 1) <= i / 20))),
  }));
}
