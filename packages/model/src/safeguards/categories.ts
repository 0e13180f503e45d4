// One-hot blocks among the inputs, and what a row loses by being in none of a block's categories.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { listMembers } from "../data/groups";
import { findCategories } from "../data/one-hot";
import type { Scaling } from "../data/scaling";
import type { Problem } from "../likelihoods/likelihood";
import { spreadRows } from "../training/batches";
import { estimateInterceptVariance } from "./intercepts";

export const categoryBlockSchema = z.object({
  /** The indicators of the categories that training saw. */
  columns: z.array(z.int().min(0)).min(2),
  /** For each output, in standardised units: the least epistemic variance of a row in none of them. */
  variances: z.array(z.number().min(0)),
});

export type CategoryBlock = z.output<typeof categoryBlockSchema>;

/** Allows for the rounding of standardising and back. */
const TOLERANCE = 1e-6;

/** Each column in the user's units, or a single NaN if it is no indicator. */
function listIndicators({ x, inputs }: Problem): Float64Array[] {
  const [rows, columns] = x.shape;
  const values = x.data();
  const center = inputs.center.data();
  const scale = inputs.scale.data();
  return Array.from({ length: columns }, (_, column) => {
    const indicators = new Float64Array(rows);
    for (let row = 0; row < rows; row++) {
      const value = center[column] + scale[column] * values[row * columns + column];
      if (Math.abs(value - 1) < TOLERANCE) indicators[row] = 1;
      else if (Math.abs(value) >= TOLERANCE) return Float64Array.of(NaN);
    }
    return indicators;
  });
}

/** Each block of two categories or more, as the column that each row sets. */
function findOneHotBlocks(problem: Problem): Int32Array[] {
  const indicators = listIndicators(problem);
  const ranges = findCategories(indicators).filter(({ start, end }) => end - start > 1);
  return ranges.map(({ start, end }) => {
    const setColumns = new Int32Array(problem.x.shape[0]);
    for (let column = start; column < end; column++)
      indicators[column].forEach((isSet, row) => (setColumns[row] += isSet * column));
    return setColumns;
  });
}

/** For each output, the variance of the targets less their pooled variance within categories. */
function measureBetween(y: Tensor, members: readonly number[][]): Tensor {
  const rows = y.shape[0];
  const sumSquares = (values: Tensor) => T.sum(T.square(T.sub(values, T.mean(values, 0))), 0);
  const within = T.sum(T.stack(members.map((own) => sumSquares(T.gather(y, own)))), 0);
  const total = T.div(sumSquares(y), rows - 1);
  if (rows === members.length) return total;
  return T.maximum(T.sub(total, T.div(within, rows - members.length)), 0);
}

/** The effect of a block is measured at this many training rows. */
const PROBE_ROWS = 64;

/** Categories that explain more than this share of a target's variance may be groups that the model learnt by heart. */
const DOMINANT_SHARE = 0.5;

/**
 * The variance for an unseen category is the mean square by which a prediction moves when a training
 * row's category is taken away. If the categories largely determine the target, it is at least the
 * variance between them that the other columns leave, since the model may know a category by those.
 */
export function measureCategories(
  problem: Problem,
  predictMean: (x: Tensor) => Tensor,
  key: Key,
): CategoryBlock[] {
  const { x, y, inputs } = problem;
  const blocks = findOneHotBlocks(problem);
  if (blocks.length === 0) return [];
  const [rows, width] = x.shape;
  const probe = T.gather(x, spreadRows(rows, PROBE_ROWS));
  const usual = predictMean(probe);
  const zeros = T.div(T.neg(inputs.center), inputs.scale);
  const totalVariance = T.mean(T.square(T.sub(y, T.mean(y, 0))), 0);

  return blocks.map((setColumns) => {
    const members = listMembers(setColumns);
    const isInBlock = T.tensor(Array.from({ length: width }, (_, i) => Number(members.has(i))));
    const moved = T.mean(T.square(T.sub(predictMean(T.where(isInBlock, zeros, probe)), usual)), 0);
    const shares = T.div(measureBetween(y, [...members.values()]), totalVariance).data();
    const variances = moved.toArray<number[]>().map((variance, output) => {
      if (!(shares[output] > DOMINANT_SHARE)) return variance;
      const others = { x: T.where(isInBlock, 0, x), y: T.slice(y, output, output + 1, 1) };
      const between = estimateInterceptVariance({ ...others, groups: T.tensor(setColumns) }, key);
      return Math.max(variance, between);
    });
    return { columns: [...members.keys()].sort((a, b) => a - b), variances };
  });
}

/** The least epistemic variance of standardised rows for their unseen categories, as n × outputs, or nothing if none has any. */
export function findUnseenVariance(
  blocks: readonly CategoryBlock[] | undefined,
  x: Tensor,
  inputs: Scaling,
): Tensor | undefined {
  if (!blocks || x.shape[0] === 0) return undefined;
  const byColumn = T.transpose(T.abs(T.add(T.mul(x, inputs.scale), inputs.center)));
  const totals = blocks.map(({ columns }) => T.sum(T.gather(byColumn, columns), 0));
  const isUnseen = T.less(T.stack(totals, 1), TOLERANCE);
  if (T.max(isUnseen).item() === 0) return undefined;
  return T.matmul(isUnseen, T.tensor(blocks.map(({ variances }) => variances)));
}
