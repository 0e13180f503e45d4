// Takes each group's intercept out of the targets, so that a method learns only what groups share.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { listMembers, shuffleGroups } from "../data/groups";
import { createFeatureMap, RIDGES } from "../data/random-features";
import type { Problem } from "../likelihoods/likelihood";
import { createChunkedQuery } from "../predictive/chunks";

/** The quick model is fitted to at most this many rows. */
const MAX_ROWS = 4000;
const MIN_ROWS_PER_GROUP = 20;

/** The candidates for ρ, the variance between groups over that within them. */
const VARIANCE_RATIOS = [0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 1000];

/** The rows of each group that is kept. */
function sampleGroups(groups: Tensor, key: Key): number[][] {
  const all = shuffleGroups(groups, key);
  const size = Math.max(Math.floor(MAX_ROWS / all.length), MIN_ROWS_PER_GROUP);
  const thin = (rows: number[]) => rows.filter((_, i) => i % Math.ceil(rows.length / size) === 0);
  let total = 0;
  return all.map(thin).filter((rows) => (total += rows.length) <= MAX_ROWS);
}

/**
 * The linear mixed model y = φᵀw + b + ε, with the ρ and ridge of the highest marginal likelihood. Each
 * group's covariance is I + ρ11ᵀ, whose inverse is I − ρ / (1 + nρ) 11ᵀ.
 *
 * @param design - The features and then the target, with the rows of each group together.
 */
function solveMixedModel(
  design: Tensor,
  sizes: readonly number[],
): { weights: Tensor; ratio: number; noise: number } {
  const rows = design.shape[0];
  const width = design.shape[1] - 1;
  let end = 0;
  const sums = T.stack(sizes.map((size) => T.sum(T.slice(design, end, (end += size)), 0)));
  const products = T.matmul(T.transpose(design), design);

  const fits = VARIANCE_RATIOS.flatMap((ratio) => {
    const shares = T.tensor(sizes.map((size) => ratio / (1 + size * ratio)));
    const moments = T.sub(products, T.matmul(T.mul(T.transpose(sums), shares), sums));
    const gram = T.slice(T.slice(moments, 0, width), 0, width, 1);
    const targetColumn = T.slice(moments, width, width + 1, 1);
    const groupTerm = sizes.reduce((total, size) => total + Math.log1p(size * ratio), 0);
    return RIDGES.map((ridge) => {
      const factor = T.cholesky(T.add(gram, T.mul(T.eye(width), ridge)));
      const crossProducts = T.slice(targetColumn, 0, width);
      const weights = T.choleskySolve(factor, crossProducts);
      const squares = targetColumn.data()[width] - T.sum(T.mul(weights, crossProducts)).item();
      const weightTerm = 2 * T.sum(T.log(T.diagonal(factor))).item() - width * Math.log(ridge);
      const deviance = rows * Math.log(Math.max(squares, 1e-300)) + groupTerm + weightTerm;
      return { weights, ratio, noise: Math.max(squares, 0) / rows, deviance };
    });
  });
  return fits.reduce((a, b) => (b.deviance < a.deviance ? b : a));
}

/** Inputs with one output, and the number of each row's group. */
interface GroupedRows {
  readonly x: Tensor;
  readonly y: Tensor;
  readonly groups: Tensor;
}

function fitMixedModel({ x, y, groups }: GroupedRows, key: Key) {
  const [rowKey, featureKey] = T.splitKey(key);
  const sampled = sampleGroups(groups, rowKey);
  const sample = T.gather(x, sampled.flat());
  const computeFeatures = createFeatureMap(sample, featureKey);
  const centered = T.sub(y, T.mean(y));
  const design = T.concat([computeFeatures(sample), T.gather(centered, sampled.flat())], 1);
  const sizes = sampled.map((rows) => rows.length);
  return { ...solveMixedModel(design, sizes), computeFeatures, centered };
}

/** The variance between groups that the inputs do not explain. */
export function estimateInterceptVariance(rows: GroupedRows, key: Key): number {
  const { ratio, noise } = fitMixedModel(rows, key);
  return ratio * noise;
}

/** The problem, of one output and with groups, less the best linear unbiased prediction of each intercept. */
export function removeIntercepts(problem: Problem, key: Key): Problem {
  const { x, y } = problem;
  const groups = problem.groups as Tensor;
  const { weights, ratio, computeFeatures, centered } = fitMixedModel({ x, y, groups }, key);
  const query = createChunkedQuery(x, (rows) => {
    const part = T.matmul(computeFeatures(rows), weights);
    return { part, elements: part.size };
  });
  const errors = query<number[]>((fitted, targets) => T.sub(targets, fitted), centered).flat();
  const intercepts = new Float64Array(errors.length);
  for (const rows of listMembers(groups.data()).values()) {
    const total = rows.reduce((sum, row) => sum + errors[row], 0);
    for (const row of rows) intercepts[row] = (total * ratio) / (1 + rows.length * ratio);
  }
  return { ...problem, y: T.sub(y, T.tensor(intercepts, { shape: y.shape })) };
}
