// Predicts each column from a few others, so that a row whose cells are each ordinary can still be unusual.
import { matmul, tensor, transpose } from "@fsvi/tensor-core";
import type { Relation } from "./reference";
import { pickQuantile } from "./surprise";

/** A feature that may take part in a relation. */
export interface Candidate {
  readonly feature: number;
  /** Features of one group, which is a numeric column or a category, do not predict each other. */
  readonly group: number;
  readonly isTarget: boolean;
  /** On the training rows. */
  readonly values: Float64Array;
}

const MIN_ROWS = 8;
const MAX_PREDICTORS = 6;
/** Relations are sought within blocks of this many features, which keeps the cost linear in the columns. */
const BLOCK_FEATURES = 600;
/** A relation that leaves more of the variance says little that the column alone does not. */
const MAX_UNEXPLAINED = 0.7;
/** As a share of the target's standard deviation. It keeps rounding from breaking an exact relation. */
const MIN_DEVIATION = 0.01;
/** 99% of a standard normal's values are smaller than this. */
const NORMAL_99 = 2.576;

interface Moments {
  readonly means: number[];
  readonly deviations: number[];
  /** Features × features. A constant feature has zeros. */
  readonly correlations: Float64Array;
}

function computeMoments(block: readonly Candidate[]): Moments {
  const rows = block[0].values.length;
  const standardized = new Float64Array(block.length * rows);
  const means: number[] = [];
  const deviations: number[] = [];
  for (const [i, { values }] of block.entries()) {
    let total = 0;
    for (let row = 0; row < rows; row++) total += values[row];
    const mean = total / rows;
    let squares = 0;
    for (let row = 0; row < rows; row++) squares += (values[row] - mean) ** 2;
    const scale = squares > 1e-18 ? 1 / Math.sqrt(squares) : 0;
    for (let row = 0; row < rows; row++)
      standardized[i * rows + row] = (values[row] - mean) * scale;
    means.push(mean);
    deviations.push(Math.sqrt(squares / rows));
  }
  const matrix = tensor(standardized, { shape: [block.length, rows], dtype: "float64" });
  const correlations = matmul(matrix, transpose(matrix)).data() as Float64Array;
  return { means, deviations, correlations };
}

/**
 * Forward selection by a partial Cholesky factorisation of the correlations. A predictor joins if its likelihood-ratio
 * statistic passes 2 log(features) + 8, which the best of that many unrelated features seldom does.
 *
 * @returns The predictors' positions in the block, their standardised weights, and the share of the variance that is left.
 */
function selectPredictors(block: readonly Candidate[], { correlations }: Moments, target: number) {
  const size = block.length;
  const rows = block[target].values.length;
  const readRow = (i: number) => correlations.slice(i * size, (i + 1) * size);
  // Both are conditional on the predictors that have been chosen.
  const covariances = readRow(target);
  const variances = new Float64Array(size).fill(1);
  const chosen: number[] = [];
  const factors: Float64Array[] = [];
  let unexplained = 1;

  while (chosen.length < MAX_PREDICTORS && unexplained > MIN_DEVIATION ** 2) {
    let best = -1;
    let bestGain = 0;
    for (let i = 0; i < size; i++) {
      if (variances[i] < 1e-4 || block[i].group === block[target].group) continue;
      const gain = covariances[i] ** 2 / variances[i];
      if (gain <= bestGain * (1 + 1e-9)) continue;
      best = i;
      bestGain = gain;
    }
    const left = Math.max(unexplained - bestGain, 1e-12);
    const statistic = (rows - chosen.length - 3) * Math.log(unexplained / left);
    if (best < 0 || statistic < 2 * Math.log(size) + 8) break;

    const factor = readRow(best);
    for (const earlier of factors)
      for (let i = 0; i < size; i++) factor[i] -= earlier[i] * earlier[best];
    const pivot = Math.sqrt(variances[best]);
    const loading = covariances[best] / pivot;
    for (let i = 0; i < size; i++) {
      factor[i] /= pivot;
      variances[i] -= factor[i] ** 2;
      covariances[i] -= factor[i] * loading;
    }
    chosen.push(best);
    factors.push(factor);
    unexplained = left;
  }

  const weights = factors.map((factor) => factor[target]);
  for (let k = chosen.length - 1; k >= 0; k--) {
    for (let later = k + 1; later < chosen.length; later++)
      weights[k] -= factors[k][chosen[later]] * weights[later];
    weights[k] /= factors[k][chosen[k]];
  }
  return { chosen, weights, unexplained };
}

const shorten = (value: number) => Number(value.toPrecision(6));

function fitRelation(block: readonly Candidate[], moments: Moments, target: number): Relation[] {
  const { means, deviations } = moments;
  const selection = selectPredictors(block, moments, target);
  if (selection.unexplained > MAX_UNEXPLAINED) return [];

  const { chosen } = selection;
  const weights = chosen.map((i, k) => (selection.weights[k] * deviations[target]) / deviations[i]);
  const intercept = chosen.reduce((rest, i, k) => rest - weights[k] * means[i], means[target]);
  const residuals = block[target].values.map((value) => value - intercept);
  for (const [k, i] of chosen.entries()) {
    const { values } = block[i];
    for (let row = 0; row < values.length; row++) residuals[row] -= weights[k] * values[row];
  }
  // Residuals of the rows that were fitted are smaller than those of new rows.
  const inflation = residuals.length / (residuals.length - chosen.length - 1);
  const deviation = (inflation * pickQuantile(residuals.map(Math.abs).sort(), 0.99)) / NORMAL_99;
  return [
    {
      target: block[target].feature,
      predictors: chosen.map((i) => block[i].feature),
      weights: weights.map(shorten),
      intercept: shorten(intercept),
      deviation: shorten(Math.max(deviation, MIN_DEVIATION * deviations[target])),
    },
  ];
}

/** A sparse regression for each target that its block predicts well. Costs rows × features × 600. */
export function fitRelations(candidates: readonly Candidate[]): Relation[] {
  if (candidates.length === 0 || candidates[0].values.length < MIN_ROWS) return [];
  const blockSize = Math.ceil(candidates.length / Math.ceil(candidates.length / BLOCK_FEATURES));
  const relations: Relation[] = [];
  for (let start = 0; start < candidates.length; start += blockSize) {
    const block = candidates.slice(start, start + blockSize);
    const moments = computeMoments(block);
    for (const [target, { isTarget }] of block.entries())
      if (isTarget) relations.push(...fitRelation(block, moments, target));
  }
  return relations;
}

/** The residual in standard deviations, which past the 99th percentile grows with its logarithm. */
export function computeRelationSurprise(relation: Relation, features: Float64Array): number {
  const { target, predictors, weights, intercept, deviation } = relation;
  let residual = features[target] - intercept;
  for (let k = 0; k < predictors.length; k++) residual -= weights[k] * features[predictors[k]];
  const size = Math.abs(residual) / deviation;
  return size <= NORMAL_99 ? size : NORMAL_99 * (1 + Math.log(size / NORMAL_99));
}
