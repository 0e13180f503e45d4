// Convergence diagnostics, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
import { DataError } from "@fsvi/model";
import { normalQuantile, tensor } from "@fsvi/tensor-core";

/** The draws of one quantity: an array for each chain, all of one length. */
export type Draws = readonly ArrayLike<number>[];

const mean = (values: readonly number[]) => values.reduce((a, b) => a + b, 0) / values.length;

function variance(values: readonly number[]): number {
  const center = mean(values);
  return values.reduce((total, value) => total + (value - center) ** 2, 0) / (values.length - 1);
}

const mapDraws = (chains: number[][], transform: (value: number) => number) =>
  chains.map((chain) => chain.map(transform));

/** Whether any two of the draws differ. */
export const hasVariation = (chains: readonly (readonly number[])[]): boolean =>
  chains.some((chain) => chain.some((value) => value !== chains[0][0]));

/** Splits each chain in two, so that one that drifts disagrees with itself. An odd chain loses its middle draw. */
export function splitChains(chains: readonly number[][]): number[][] {
  const half = Math.floor(chains[0].length / 2);
  return chains.flatMap((chain) => [chain.slice(0, half), chain.slice(-half)]);
}

/** Checks a user's draws, and gives their split chains. */
function checkAndSplit(draws: Draws): number[][] {
  const isListOfChains =
    Array.isArray(draws) &&
    draws.length > 0 &&
    draws.every((chain) => typeof chain?.length === "number");
  if (!isListOfChains)
    throw new DataError("Expected an array of draws for each chain, such as [[0.1, 0.4, …], …].");
  const chains = draws.map((chain: ArrayLike<number>) => Array.from(chain));
  const { length } = chains[0];
  if (length < 4) throw new DataError(`A chain needs 4 draws or more, but has ${length}.`);
  chains.forEach((chain, i) => {
    if (chain.length !== length)
      throw new DataError(`Chain ${i} has ${chain.length} draws, and the first has ${length}.`);
    const bad = chain.findIndex((value) => !Number.isFinite(value));
    if (bad >= 0) throw new DataError(`Chain ${i} has ${chain[bad]} at draw ${bad}.`);
  });
  const split = splitChains(chains);
  if (!hasVariation(split))
    throw new DataError("The draws are all the same, so nothing can be said of their mixing.");
  return split;
}

const sortDraws = (chains: number[][]) => Float64Array.from(chains.flat()).sort();

/** A quantile of all the draws, by linear interpolation. */
function quantile(chains: number[][], probability: number): number {
  const sorted = sortDraws(chains);
  const index = probability * (sorted.length - 1);
  const below = sorted[Math.floor(index)];
  const above = sorted[Math.ceil(index)];
  return below + (index % 1) * (above - below);
}

/** Replaces each draw by the normal quantile of its rank among all. Ties share their mean rank. */
function rankNormalize(chains: number[][]): number[][] {
  const sorted = sortDraws(chains);
  const ranks = new Map<number, number>();
  let start = 0;
  while (start < sorted.length) {
    let end = start + 1;
    while (sorted[end] === sorted[start]) end++;
    ranks.set(sorted[start], (start + 1 + end) / 2);
    start = end;
  }
  const probabilities = mapDraws(
    chains,
    (value) => ((ranks.get(value) as number) - 3 / 8) / (sorted.length + 1 / 4),
  );
  return normalQuantile(tensor(probabilities)).toArray();
}

/** The within-chain variance W, and the pooled estimate var⁺, which adds the variance between chains. */
function estimateVariances(chains: number[][]): { within: number; pooled: number } {
  const within = mean(chains.map(variance));
  const between = variance(chains.map(mean));
  return { within, pooled: within * (1 - 1 / chains[0].length) + between };
}

function autocovariance(centered: number[], lag: number): number {
  let total = 0;
  for (let i = lag; i < centered.length; i++) total += centered[i] * centered[i - lag];
  return total / centered.length;
}

/**
 * The effective sample size by Geyer's (1992) initial monotone sequence: autocorrelations are summed in pairs for as
 * long as those are positive, and no pair may exceed the one before.
 */
function estimateEss(chains: number[][]): number {
  const { within, pooled } = estimateVariances(chains);
  const { length } = chains[0];
  const centered = chains.map((chain) => {
    const center = mean(chain);
    return chain.map((value) => value - center);
  });
  function autocorrelation(lag: number): number {
    if (lag === 0) return 1;
    const covariance = mean(centered.map((chain) => autocovariance(chain, lag)));
    return 1 - (within - covariance) / pooled;
  }

  let autocorrelationTime = -1;
  let pairSum = Infinity;
  for (let lag = 0; lag + 1 < length; lag += 2) {
    pairSum = Math.min(pairSum, autocorrelation(lag) + autocorrelation(lag + 1));
    if (pairSum <= 0) break;
    autocorrelationTime += 2 * pairSum;
  }
  const totalDraws = chains.length * length;
  return totalDraws / Math.max(autocorrelationTime, 1 / Math.log10(totalDraws));
}

function rankNormalizedRHat(chains: number[][]): number {
  const { within, pooled } = estimateVariances(rankNormalize(chains));
  return Math.sqrt(pooled / within);
}

/**
 * The rank-normalised split R-hat (Vehtari et al., 2021): the larger of that of the draws and that of their
 * distances from the median. It is near 1 if the chains agree in location and spread; aim for below 1.01.
 */
export function rHat(chains: Draws): number {
  const split = checkAndSplit(chains);
  const median = quantile(split, 0.5);
  const folded = mapDraws(split, (value) => Math.abs(value - median));
  return Math.max(...[split, folded].filter(hasVariation).map(rankNormalizedRHat));
}

/** The bulk effective sample size (Vehtari et al., 2021): how many independent draws would locate the distribution as well. */
export function effectiveSampleSize(chains: Draws): number {
  return estimateEss(rankNormalize(checkAndSplit(chains)));
}

/** The tail effective sample size (Vehtari et al., 2021): the smaller of those of the 5% and the 95% quantile. */
export function tailEffectiveSampleSize(chains: Draws): number {
  const split = checkAndSplit(chains);
  const low = quantile(split, 0.05);
  const high = quantile(split, 0.95);
  const inLowerTail = mapDraws(split, (value) => Number(value <= low));
  const inUpperTail = mapDraws(split, (value) => Number(value >= high));
  const informative = [inLowerTail, inUpperTail].filter(hasVariation);
  // Draws that nearly all have one value say nothing of their tails.
  return informative.length > 0 ? Math.min(...informative.map(estimateEss)) : 1;
}
