// The weight that each class gives to each source's kernel: its prior, and its place in a posterior.
import type { KernelDetails } from "@fsvi/gp";
import { readExpansion } from "@fsvi/gp/internal";
import type { Representation, RepresentationFormat } from "@fsvi/model";
import { constant, type Kernel, product, sum } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { type HyperModel, type Hyperparameters, logHyperprior } from "./hyperpriors";

export interface WeightModel extends HyperModel {
  /** classes × sources, after any axes of the draws. */
  logWeights(hyper: Hyperparameters): Tensor;
}

/** Independent gamma weights. */
function createGammaWeights(size: T.Shape, shape: number, rate: number): WeightModel {
  return {
    start: { kernel: { weights: T.zeros(size) }, noise: {} },
    likelihoodParams: () => ({}),
    logPrior: ({ kernel }) => T.sum(logHyperprior({ type: "gamma", shape, rate }, kernel.weights)),
    logWeights: ({ kernel }) => kernel.weights,
  };
}

/** Dirichlet(α) weights with α ~ Exp(1). They are Gamma(α, 1) numbers over their sum, and those can move unconstrained. */
function createDirichletWeights(size: T.Shape): WeightModel {
  return {
    start: { kernel: { weights: T.zeros(size), concentration: T.scalar(0) }, noise: {} },
    likelihoodParams: () => ({}),
    logPrior({ kernel: { weights: logGammas, concentration: logAlpha } }) {
      const alpha = T.exp(logAlpha);
      const alphaLogPrior = T.sub(logAlpha, alpha);
      const unnormalized = T.sub(T.mul(logGammas, alpha), T.exp(logGammas));
      return T.treeSum([alphaLogPrior, T.sub(unnormalized, T.lgamma(alpha))]);
    },
    logWeights: ({ kernel }) => T.logSoftmax(kernel.weights),
  };
}

/** @param size - classes × sources. */
export function createWeightModel(
  size: T.Shape,
  options: { weights: "gamma" | "dirichlet"; shape: number; rate: number },
): WeightModel {
  if (options.weights === "dirichlet") return createDirichletWeights(size);
  return createGammaWeights(size, options.shape, options.rate);
}

/** Σ w_s C_s, where each weight is the variance of a constant kernel. */
export const buildWeightedSum = (sources: readonly Kernel[]): Kernel =>
  sum(...sources.map((source) => product(constant(), source)));

/** The name of a source's log weight among the parameters of that sum. */
export const weightParamName = (source: number): string => `${source}.0.variance`;

function readLogWeights(weightedSum: Kernel): number[] {
  const params = weightedSum.params();
  const sources = weightedSum.toJSON().kernels as unknown[];
  return sources.map((_, source) => params[weightParamName(source)].item());
}

const TYPE = "weighted-kernels";

/** What a posterior of {@link multikernelGp} tells besides its predictions. */
export interface MultikernelDetails extends KernelDetails {
  /** For each class, the posterior mean of each source's weight. */
  readonly sourceWeights: number[][];
}

/** Adds the mean weights to the details of a kernel expansion whose kernels are weighted sums. */
export function addSourceWeights(
  expansion: Representation<KernelDetails>,
): Representation<MultikernelDetails> {
  const { latent, marginalDraws, sample, details } = expansion as Required<typeof expansion>;
  const sourceWeights = details.kernelDraws().map((classDraws) => {
    const weights = T.exp(T.tensor(classDraws.map(readLogWeights)));
    return T.mean(weights, 0).toArray<number[]>();
  });
  return {
    latent,
    marginalDraws,
    sample,
    details: { ...details, sourceWeights },
    store: () => ({ ...expansion.store(), type: TYPE }),
  };
}

export const weightedKernelsFormat: RepresentationFormat<MultikernelDetails> = {
  type: TYPE,
  restore: (reader) => addSourceWeights(readExpansion(reader)),
};
