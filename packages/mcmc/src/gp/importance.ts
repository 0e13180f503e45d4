// An unbiased estimate of the evidence p(y | θ), by importance sampling from a Gaussian approximation.
import {
  computeLaplaceSites,
  conditionOnSites,
  expectationPropagationStep,
  type LogLikelihoodTerms,
  logNormalizer,
  logRatios,
  newtonStep,
  type Sites,
} from "@fsvi/gp/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

interface ProposalOptions {
  readonly approximation: "laplace" | "ep";
  readonly newtonSteps: number;
}

const EP_STEPS = 4;

/**
 * The Gaussian sites of the proposal, after a fixed number of steps from 0. Any warm start would make the proposal
 * depend on more than θ, and bias the chain.
 */
export function fitProposalSites(
  gram: Tensor,
  terms: LogLikelihoodTerms,
  shape: T.Shape,
  { approximation, newtonSteps }: ProposalOptions,
): Sites {
  const origin = { weights: T.zeros(shape), mean: T.zeros(shape) };
  // The sites at one iterate define the next, so they stand for the last Newton step.
  const { mean } = T.loop(newtonSteps - 1, (iterate) => newtonStep(gram, terms, iterate), origin);
  const laplaceSites = computeLaplaceSites(terms, mean);
  const epSteps = approximation === "ep" ? EP_STEPS : 0;
  const epStep = (sites: Sites) => expectationPropagationStep(gram, terms, sites);
  return T.loop(epSteps, epStep, laplaceSites);
}

export interface EvidenceEstimate {
  readonly logEvidence: Tensor;
  /** One of the draws, chosen by its weight and whitened. Kept with the estimate, it follows p(f | y, θ) exactly. */
  readonly whitened: Tensor;
}

/** Draws from N(0, L Lᵀ), as draws × n × functions. */
function drawFromPrior(factor: Tensor, [rows, latents]: T.Shape, draws: number, key: Key): Tensor {
  const columns = T.matmul(factor, T.randomNormal(key, [rows, draws * latents]));
  return T.moveAxis(T.reshape(columns, [rows, draws, latents]), 1, 0);
}

/** Draws an index in proportion to its weight, by the Gumbel-max trick. */
function drawIndex(logWeights: Tensor, key: Key): Tensor {
  const negativeGumbel = T.log(T.neg(T.log(T.randomUniform(key, logWeights.shape))));
  return T.argmax(T.sub(logWeights, negativeGumbel), 0);
}

/** @param isUnbiased - If false, the weight at the proposal's mean stands in for the estimate: biased, but free of noise. */
export function estimateEvidence(
  gram: Tensor,
  terms: LogLikelihoodTerms,
  sites: Sites,
  draws: number,
  key: Key,
  isUnbiased = true,
): EvidenceEstimate {
  const [priorKey, noiseKey, indexKey] = T.splitKey(key, 3);
  const proposal = conditionOnSites(gram, sites);
  const factor = T.cholesky(gram);
  const priorDraws = drawFromPrior(factor, proposal.mean.shape, draws, priorKey);
  const f = isUnbiased
    ? proposal.sample(priorDraws, T.randomNormal(noiseKey, priorDraws.shape))
    : T.expandDims(proposal.mean, 0);
  const logRatio = T.sum(logRatios(terms, sites, f), [1, 2]);
  const logWeights = T.add(logRatio, logNormalizer(sites, proposal));
  return {
    logEvidence: T.sub(T.logSumExp(logWeights, 0), Math.log(f.shape[0])),
    whitened: T.solveTriangular(factor, T.gather(f, drawIndex(logWeights, indexKey))),
  };
}
