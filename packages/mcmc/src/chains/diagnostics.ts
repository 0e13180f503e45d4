// After Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
import { DataError } from "@fsvi/model";
import { normalQuantile, tensor } from "@fsvi/tensor-core";

/** The draws of one quantity: an array for each chain, all of one length. */
export type Draws = readonly ArrayLike<number>[];

const mean = (values: readonly number[]) => values.reduce((a, b) => a + b, 0) / values.length;

function variance(values: readonly number[]): number {
  const center = mean(values);
  return values.reduce((total, v) => total + (v - center) ** 2, 0) / (values.length - 1);
}

/** Each chain as its two halves, so that one that drifts disagrees with itself. */
function halves(given: Draws): number[][] {
  if (!Array.isArray(given) || given.length === 0 || typeof given[0]?.length !== "number")
    throw new DataError("Expected an array of draws for each chain, such as [[0.1, 0.4, …], …].");
  const chains = given.map((chain: ArrayLike<number>) => Array.from(chain));
  const { length } = chains[0];
  if (length < 4) throw new DataError(`A chain needs 4 draws or more, but has ${length}.`);
  chains.forEach((chain, i) => {
    if (chain.length !== length)
      throw new DataError(`Chain ${i} has ${chain.length} draws, and the first has ${length}.`);
    const bad = chain.findIndex((value) => !Number.isFinite(value));
    if (bad >= 0) throw new DataError(`Chain ${i} has ${chain[bad]} at draw ${bad}.`);
  });
  const half = Math.floor(length / 2);
  const split = chains.flatMap((chain) => [chain.slice(0, half), chain.slice(-half)]);
  if (!varies(split))
    throw new DataError("The draws are all the same, so nothing can be said of their mixing.");
  return split;
}

export const varies = (chains: readonly (readonly number[])[]): boolean =>
  chains.some((chain) => chain.some((value) => value !== chains[0][0]));

const sorted = (chains: number[][]) => Float64Array.from(chains.flat()).sort();

function quantile(chains: number[][], probability: number): number {
  const all = sorted(chains);
  const at = probability * (all.length - 1);
  return all[Math.floor(at)] + (at % 1) * (all[Math.ceil(at)] - all[Math.floor(at)]);
}

/** Each draw as the normal quantile of its rank among all. Ties share their mean rank. */
function normalScores(chains: number[][]): number[][] {
  const all = sorted(chains);
  const ranks = new Map<number, number>();
  for (let start = 0, end = 0; start < all.length; start = end) {
    while (all[end] === all[start]) end++;
    ranks.set(all[start], (start + 1 + end) / 2);
  }
  const shares = chains.map((chain) =>
    chain.map((value) => ((ranks.get(value) as number) - 3 / 8) / (all.length + 1 / 4)),
  );
  return normalQuantile(tensor(shares)).toArray();
}

/** The variance within chains, and the estimate of the target's that also counts their differences. */
function spreads(chains: number[][]): { within: number; pooled: number } {
  const within = mean(chains.map(variance));
  return { within, pooled: within * (1 - 1 / chains[0].length) + variance(chains.map(mean)) };
}

/** Autocorrelations are summed in pairs for as long as those are positive, and made to fall (Geyer, 1992). */
function sizeOf(chains: number[][]): number {
  const { within, pooled } = spreads(chains);
  const { length } = chains[0];
  const centered = chains.map((chain) => {
    const center = mean(chain);
    return chain.map((value) => value - center);
  });
  const covariance = (chain: number[], lag: number) =>
    chain.reduce((total, v, i) => (i < lag ? total : total + v * chain[i - lag]), 0) / length;
  const correlation = (lag: number) =>
    lag === 0 ? 1 : 1 - (within - mean(centered.map((chain) => covariance(chain, lag)))) / pooled;
  let time = -1;
  let pair = Infinity;
  for (let lag = 0; lag + 1 < length; lag += 2) {
    pair = Math.min(pair, correlation(lag) + correlation(lag + 1));
    if (pair <= 0) break;
    time += 2 * pair;
  }
  const total = chains.length * length;
  return total / Math.max(time, 1 / Math.log10(total));
}

/**
 * The rank-normalised split R-hat (Vehtari et al., 2021): the larger of that of the draws and that of their
 * distances from the median. It is near 1 if the chains agree in location and spread; aim for below 1.01.
 */
export function rHat(chains: Draws): number {
  const split = halves(chains);
  const median = quantile(split, 0.5);
  const folded = split.map((chain) => chain.map((value) => Math.abs(value - median)));
  const ratios = [split, folded].filter(varies).map((own) => spreads(normalScores(own)));
  return Math.max(...ratios.map(({ within, pooled }) => Math.sqrt(pooled / within)));
}

/** The bulk effective sample size (Vehtari et al., 2021): how many independent draws would locate the distribution as well. */
export function effectiveSampleSize(chains: Draws): number {
  return sizeOf(normalScores(halves(chains)));
}

/** The tail effective sample size (Vehtari et al., 2021): the smaller of those of the 5% and the 95% quantile. */
export function tailEffectiveSampleSize(chains: Draws): number {
  const split = halves(chains);
  const [low, high] = [0.05, 0.95].map((probability) => quantile(split, probability));
  const indicators = [(value: number) => value <= low, (value: number) => value >= high].map(
    (isBeyond) => split.map((chain) => chain.map((value) => Number(isBeyond(value)))),
  );
  const informative = indicators.filter(varies);
  // Draws that nearly all have one value say nothing of their tails.
  return informative.length > 0 ? Math.min(...informative.map(sizeOf)) : 1;
}
