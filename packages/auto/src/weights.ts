import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/**
 * Each candidate enters the mixture with its deviations times each of these, or for classes at these temperatures.
 * The weights then calibrate it, and can give it heavy tails.
 */
export const SPREADS = [0.35, 0.5, 0.7, 1, 1.4, 2.8];

/** Imagined rows for each spread, so that a few real ones can neither narrow a candidate much nor remove its tails. */
const PRIOR_ROWS = [0, 0, 0, 0.5, 0, 0.25];

/** A candidate with less weight than this is not worth keeping. */
const LEAST_WEIGHT = 0.03;

const ITERATIONS = 500;

/**
 * The weights on the simplex that maximise Σᵢ log Σₖ wₖ pᵢₖ + Σₖ aₖ log wₖ (Yao et al., 2018, with a Dirichlet
 * prior), by expectation-maximisation. The objective is concave.
 *
 * @param logDensities - log pᵢₖ, as rows × components.
 * @param priorRows - aₖ.
 */
export function mixtureWeights(logDensities: Tensor, priorRows: readonly number[]): number[] {
  const densities = T.exp(T.sub(logDensities, T.max(logDensities, 1, { keepDims: true })));
  const step = (weights: Tensor) => {
    const owed = T.matmul(T.div(1, T.matmul(densities, weights)), densities);
    const rows = T.add(T.mul(weights, owed), T.tensor(priorRows));
    return T.div(rows, T.sum(rows));
  };
  return T.loop(ITERATIONS, step, T.full([priorRows.length], 1 / priorRows.length)).toArray();
}

/** The weights of some candidates' spreads, as candidates × spreads, and the mean negative log density that they give. */
export function stacked(logDensities: readonly Tensor[]): { weights: number[][]; nll: number } {
  const joined = T.concat(logDensities, 1);
  const flat = mixtureWeights(
    joined,
    logDensities.flatMap(() => PRIOR_ROWS),
  );
  const weights = logDensities.map((_, i) =>
    flat.slice(i * SPREADS.length, (i + 1) * SPREADS.length),
  );
  const totals = weights.map((own) => own.reduce((a, b) => a + b));
  const weakest = totals.indexOf(Math.min(...totals));
  if (totals[weakest] >= LEAST_WEIGHT)
    return { weights, nll: -T.mean(T.logSumExp(T.add(joined, T.log(T.tensor(flat))), 1)).item() };
  const rest = stacked(logDensities.toSpliced(weakest, 1));
  return {
    ...rest,
    weights: rest.weights.toSpliced(
      weakest,
      0,
      SPREADS.map(() => 0),
    ),
  };
}
