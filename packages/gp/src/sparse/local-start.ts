// Starts `swsgp` from a fit of `svgp`, which also shows how many neighbours the data need.
import { expectedLogLikelihood } from "@fsvi/model";
import { mapChunks } from "@fsvi/model/authoring";
import { computeRidge } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { factorGram, type Marginals, sparseMarginals } from "../common/expansion";
import type { Observations } from "../common/problem";
import { type InducingDistribution, predictWithRowSets } from "./local";
import { findNeighbors } from "./neighbors";
import type { SparseFit } from "./svgp";

/** The distribution of u = R v, from that of the whitened values v. */
export function unwhitenFit({ kernel, q }: SparseFit, jitter: number): InducingDistribution {
  const factor = factorGram(kernel, q.points, computeRidge(kernel, q.points, jitter));
  return {
    points: q.points,
    mean: T.matmul(factor, q.mean),
    spread: T.matmul(factor, T.tril(q.root)),
  };
}

/** More neighbours than these cost more than all the points do, since each row has its own factorisation. */
const NEIGHBOR_COUNTS = [8, 16, 32];

/** The expected log likelihood of a row, in nats, that it may lose by seeing only its neighbours. */
const MAX_LOSS = 0.05;

/**
 * The fewest neighbours with which the rows are fitted about as well as with all the points, or undefined if no small
 * number will do. H points pin down a slope in at most H − 1 directions, so a smooth function of many inputs needs many.
 */
export function chooseNeighborCount(
  fit: SparseFit,
  { x, y, likelihood }: Pick<Observations, "x" | "y" | "likelihood">,
  jitter: number,
): number | undefined {
  const { kernel, likelihoodParams } = fit;
  const q = unwhitenFit(fit, jitter);
  const [pointCount, latents] = q.mean.shape;
  const scoreMarginals = ({ mean, variance }: Marginals) =>
    T.mean(expectedLogLikelihood(likelihood, likelihoodParams, { mean, variance }, y)).item();
  const ridge = computeRidge(kernel, q.points, jitter);
  const threshold = scoreMarginals(sparseMarginals(kernel, fit.q, x, ridge)) - MAX_LOSS;

  function isEnough(count: number): boolean {
    const predict = T.jit((rows: Tensor) => {
      const sets = findNeighbors(kernel, q.points, rows, count);
      return predictWithRowSets(kernel, q, sets, rows, jitter);
    });
    return scoreMarginals(mapChunks(x, pointCount * count * latents, predict)) >= threshold;
  }
  return NEIGHBOR_COUNTS.find((count) => count < pointCount && isEnough(count));
}
