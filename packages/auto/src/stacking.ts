// Stacking of predictive distributions (Yao et al., 2018): the mixture weights with the best held-out log score.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/**
 * Each candidate enters the mixture once for each of these spreads, which multiply its standard deviations, or in
 * classification are temperatures. The weights then calibrate it, and can give it heavy tails.
 */
export const SPREADS = [0.35, 0.5, 0.7, 1, 1.4, 2.8];

/**
 * The prior's pseudo-count for each spread of one candidate, so that a few rows can neither narrow it much nor remove
 * the tails.
 */
const listPseudoCounts = (tailShare: number) => [0, 0, 0, 0.5, 0, 0.25 * tailShare];

/** A candidate with less weight than this is not worth keeping. */
const MIN_CANDIDATE_WEIGHT = 0.03;

const EM_ITERATIONS = 500;

/**
 * The weights on the simplex that maximise Σᵢ log Σₖ wₖ pᵢₖ + Σₖ aₖ log wₖ, which is stacking with a Dirichlet
 * prior, by expectation-maximisation. The objective is concave.
 *
 * @param logDensities - log pᵢₖ, as rows × components.
 * @param pseudoCounts - aₖ.
 */
export function fitMixtureWeights(logDensities: Tensor, pseudoCounts: readonly number[]): number[] {
  const components = pseudoCounts.length;
  const densities = T.exp(T.sub(logDensities, T.max(logDensities, 1, { keepDims: true })));
  function updateWeights(weights: Tensor): Tensor {
    const mixtureDensities = T.matmul(densities, weights);
    const responsibilities = T.mul(weights, T.matmul(T.div(1, mixtureDensities), densities));
    const counts = T.add(responsibilities, T.tensor(pseudoCounts));
    return T.div(counts, T.sum(counts));
  }
  return T.loop(EM_ITERATIONS, updateWeights, T.full([components], 1 / components)).toArray();
}

export interface StackingFit {
  /** candidates × spreads. */
  readonly weights: number[][];
  /** The mixture's mean negative log density. */
  readonly nll: number;
}

/**
 * Weights every spread of every candidate. While the weakest candidate has too little weight, it gets none and the
 * others are fitted again.
 *
 * @param logDensities - For each candidate, those of the held-out rows as rows × spreads.
 * @param sharesTails - Whether the candidates share the tails' pseudo-count. If not, each one more widens the mixture.
 */
export function fitStackingWeights(
  logDensities: readonly Tensor[],
  sharesTails = true,
): StackingFit {
  const allLogDensities = T.concat(logDensities, 1);
  const tailShare = sharesTails ? 1 / logDensities.length : 1;
  const pseudoCounts = logDensities.flatMap(() => listPseudoCounts(tailShare));
  const flatWeights = fitMixtureWeights(allLogDensities, pseudoCounts);
  const weights = logDensities.map((_, i) =>
    flatWeights.slice(i * SPREADS.length, (i + 1) * SPREADS.length),
  );

  const totals = weights.map((spreadWeights) => spreadWeights.reduce((a, b) => a + b));
  const smallestTotal = Math.min(...totals);
  if (smallestTotal < MIN_CANDIDATE_WEIGHT) {
    const weakest = totals.indexOf(smallestTotal);
    const others = fitStackingWeights(logDensities.toSpliced(weakest, 1), sharesTails);
    const zeros = SPREADS.map(() => 0);
    return { weights: others.weights.toSpliced(weakest, 0, zeros), nll: others.nll };
  }
  const logMixture = T.logSumExp(T.add(allLogDensities, T.log(T.tensor(flatWeights))), 1);
  return { weights, nll: -T.mean(logMixture).item() };
}
