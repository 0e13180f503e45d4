// The predictive distribution of one bounded target, which a method fitted through a warp.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Rows } from "../data/data";
import { readMatrix } from "../data/inputs";
import { type Scaling, standardize, unstandardize } from "../data/scaling";
import type { Law } from "../likelihoods/likelihood";
import type { Warp } from "../support/warp";
import {
  computeWarpedCdf,
  computeWarpedLogProb,
  computeWarpedMoments,
  toTarget,
} from "../support/warped-distribution";
import type { ChunkedQuery } from "./chunks";
import type { Mixture } from "./mixture";
import { checkProbability, createInterval, type RegressionPredictive } from "./regression";

/** The distribution of the warped target before it was standardised. */
function unstandardizeMixture(mixture: Mixture, targets: Scaling): Law {
  return {
    mean: unstandardize(mixture.mean, targets),
    variance: T.mul(mixture.variance, T.square(targets.scale)),
    logProb: (y) =>
      T.sub(T.expandDims(mixture.logProb(standardize(y, targets)), 1), T.log(targets.scale)),
    cdf: (y) => mixture.cdf(standardize(y, targets)),
  };
}

/** @param query - Over the mixture of standardised, warped targets. */
export function createBoundedPredictive(
  query: ChunkedQuery<Mixture>,
  { rows, targets, warp }: { rows: number; targets: Scaling; warp: Warp },
): RegressionPredictive {
  const queryAt = (y: Rows, compute: (warp: Warp, law: Law, y: Tensor) => Tensor) =>
    query<number>(
      (mixture, chunk) =>
        T.squeeze(compute(warp, unstandardizeMixture(mixture, targets), chunk), 1),
      readMatrix(y, "y", { rows, columns: 1 }),
    );

  function quantile(probability: number): number[] {
    const p = checkProbability(probability, "probability");
    return query((mixture) =>
      T.squeeze(toTarget(warp, unstandardize(mixture.quantile(p), targets)), 1),
    );
  }

  const moments = query<number[]>((mixture) => {
    const { mean, variance } = computeWarpedMoments(warp, unstandardizeMixture(mixture, targets));
    // The epistemic share is that of the warped target.
    const share = T.div(mixture.epistemicVariance, mixture.variance);
    return T.concat([mean, variance, T.mul(variance, share)], 1);
  });
  return {
    mean: moments.map((row) => row[0]),
    variance: moments.map((row) => row[1]),
    epistemicVariance: moments.map((row) => row[2]),
    quantile,
    interval: createInterval(quantile),
    cdf: (y) => queryAt(y, computeWarpedCdf),
    logProb: (y) => queryAt(y, computeWarpedLogProb),
  };
}
