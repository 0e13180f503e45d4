// An unbiased estimate of p(y | θ), by importance sampling from a Gaussian approximation.
import {
  expectationPropagationStep,
  logNormalizer,
  logRatios,
  newtonStep,
  type Sites,
  sitesAt,
  solved,
  type Terms,
} from "@fsvi/gp/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

export interface Importance {
  readonly approximation: "laplace" | "ep";
  readonly newtonSteps: number;
  readonly importanceSamples: number;
}

const PROPAGATION_STEPS = 4;

/** A fixed number of steps from 0. Any warm start would make the proposal depend on more than θ, and bias the chain. */
export function proposalSites(
  gram: Tensor,
  terms: Terms,
  shape: T.Shape,
  { approximation, newtonSteps }: Importance,
): Sites {
  const { mean } = T.loop(newtonSteps - 1, (point) => newtonStep(gram, terms, point), {
    weights: T.zeros(shape),
    mean: T.zeros(shape),
  });
  return T.loop(
    approximation === "ep" ? PROPAGATION_STEPS : 0,
    (sites: Sites) => expectationPropagationStep(gram, terms, sites),
    sitesAt(terms, mean),
  );
}

export interface Estimate {
  readonly logEvidence: Tensor;
  /** One of the draws, chosen by its weight and whitened. Kept with the estimate, it follows p(f | y, θ) exactly. */
  readonly whitened: Tensor;
}

/** @param isExact - Without it, the weight at the mean stands in for the estimate: biased, but free of noise. */
export function estimated(
  gram: Tensor,
  terms: Terms,
  sites: Sites,
  draws: number,
  key: Key,
  isExact = true,
): Estimate {
  const [priorKey, noiseKey, pickKey] = T.splitKey(key, 3);
  const q = solved(gram, sites);
  const factor = T.cholesky(gram);
  const [rows, latents] = q.mean.shape;
  const prior = T.moveAxis(
    T.reshape(T.matmul(factor, T.randomNormal(priorKey, [rows, draws * latents])), [
      rows,
      draws,
      latents,
    ]),
    1,
    0,
  );
  const f = isExact
    ? q.drawn(prior, T.randomNormal(noiseKey, prior.shape))
    : T.expandDims(q.mean, 0);
  const logWeights = T.add(T.sum(logRatios(terms, sites, f), [1, 2]), logNormalizer(sites, q));
  const pick = T.argmax(
    T.sub(logWeights, T.log(T.neg(T.log(T.randomUniform(pickKey, logWeights.shape))))),
    0,
  );
  return {
    logEvidence: T.sub(T.logSumExp(logWeights, 0), Math.log(f.shape[0])),
    whitened: T.solveTriangular(factor, T.gather(f, pick)),
  };
}
