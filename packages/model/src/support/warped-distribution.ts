// The distribution of a bounded target, given that of its warped value. Tensors are n × columns.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Law } from "../likelihoods/likelihood";
import { applyWarp, clipToSupport, computeLogSlope, invertWarp, type Warp } from "./warp";

/** Below this, a difference of two probabilities near 1 is mostly rounding. */
const MIN_RESOLVED_MASS = 1e-10;

const MIN_MASS = 1e-300;

const logMass = (mass: Tensor) => T.log(T.maximum(mass, MIN_MASS));

/** The target that a warped value stands for. */
export function toTarget(warp: Warp, warped: Tensor): Tensor {
  const y = invertWarp(warp, warped);
  return warp.support === "count" ? T.floor(T.add(y, 0.5)) : y;
}

/** P(Y ≤ y) for y within the bounds, less any point mass at 1. */
function computeInnerCdf(warp: Warp, law: Law, y: Tensor): Tensor {
  return law.cdf(applyWarp(warp, warp.support === "count" ? T.add(T.floor(y), 0.5) : y));
}

export function computeWarpedCdf(warp: Warp, law: Law, y: Tensor): Tensor {
  const cdf = T.where(T.less(y, 0), 0, computeInnerCdf(warp, law, clipToSupport(warp, y)));
  return warp.support === "unit" ? T.where(T.less(y, 1), cdf, 1) : cdf;
}

/** The log density, or at a bound or a count the log probability. Outside the support it is −∞. */
export function computeWarpedLogProb(warp: Warp, law: Law, given: Tensor): Tensor {
  const y = clipToSupport(warp, warp.support === "count" ? T.floor(given) : given);
  const cdf = computeInnerCdf(warp, law, y);
  let logProb = T.add(law.logProb(applyWarp(warp, y)), computeLogSlope(warp, y));
  if (warp.support === "count") {
    const mass = T.sub(cdf, computeWarpedCdf(warp, law, T.sub(y, 1)));
    logProb = T.where(T.less(mass, MIN_RESOLVED_MASS), logProb, logMass(mass));
  }
  if (warp.support === "unit") logProb = T.where(T.equal(y, 1), logMass(T.sub(1, cdf)), logProb);
  logProb = T.where(T.equal(y, 0), logMass(cdf), logProb);
  return T.where(T.equal(y, given), logProb, -Infinity);
}

/** In deviations of the warped value: a ninth apart at the centre, and out to 15 for heavy tails. */
const CELL_EDGES = Array.from({ length: 81 }, (_, i) => 1.5 * Math.sinh((i - 40) * 0.075));

/** The mean and variance, by summing over cells of the distribution function. Both are good to about 1%. */
export function computeWarpedMoments(warp: Warp, law: Law): { mean: Tensor; variance: Tensor } {
  const deviation = T.sqrt(law.variance);
  const locate = (score: number) => toTarget(warp, T.add(law.mean, T.mul(deviation, score)));
  const edges = CELL_EDGES.map(locate);
  const cdfs = edges.map((edge) => computeInnerCdf(warp, law, edge));
  // A cell leaves out its lower edge, so the first count in it is one higher.
  const centers = edges
    .slice(1)
    .map((edge, i) =>
      warp.support === "count"
        ? T.mul(T.add(T.add(edges[i], 1), edge), 0.5)
        : locate((CELL_EDGES[i] + CELL_EDGES[i + 1]) / 2),
    );
  const values = T.stack([edges[0], ...centers, edges[edges.length - 1]]);
  const masses = T.sub(
    T.stack([...cdfs, T.ones(law.mean.shape)]),
    T.stack([T.zerosLike(law.mean), ...cdfs]),
  );
  const mean = T.sum(T.mul(masses, values), 0);
  return { mean, variance: T.maximum(T.sum(T.mul(masses, T.square(T.sub(values, mean))), 0), 0) };
}
