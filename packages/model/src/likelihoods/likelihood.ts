import { div, exp, type Key, mul, reshape, ShapeError, sum, type Tensor } from "@fsvi/tensor-core";
import type { Problem } from "../data/problem";
import type { Component } from "../options/component";

/**
 * A likelihood's own parameters, each with one entry per output. They are trained with the rest.
 * One named `logNoise` is the logarithm of a squared noise scale, which held-out rows can calibrate.
 * For classes they add the scalar `logTemperature`.
 */
export type LikelihoodParams = Readonly<Record<string, Tensor>>;

/** Independent distributions, one per element. */
export interface Law {
  /** Their means. */
  readonly mean: Tensor;
  /** Their variances, broadcastable to the means. */
  readonly variance: Tensor;
  /** The log density, or for counts the log probability. */
  logProb(y: Tensor): Tensor;
  /** The probability of at most `y`. Not for use inside a transform. */
  cdf(y: Tensor): Tensor;
}

interface Common extends Component<"likelihood"> {
  /** How many functions it needs for this many outputs or classes. */
  latents(outputs: number): number;
  /** Its starting parameters, given standardised targets and the scale that was divided out. */
  init(y: Tensor, scale: Tensor): LikelihoodParams;
  /** The targets as noisy readings of the latent functions, to fit a prior to. No variance means unknown. */
  latentTargets(y: Tensor): { mean: Tensor; variance?: Tensor };
  /**
   * Columns r, as columns × n × latents, such that Σ r rᵀ is each row's Fisher information about
   * `f`. The Gauss-Newton curvature needs it.
   */
  fisherFactor?(params: LikelihoodParams, f: Tensor, y: Tensor): Tensor;
  /** E log p(y | f) for each row under independent Gaussian latents, if it has a better way than quadrature. */
  expectedLogLikelihood?(
    params: LikelihoodParams,
    mean: Tensor,
    variance: Tensor,
    y: Tensor,
  ): Tensor;
}

/** A distribution of numbers, given the values of latent functions. */
export interface RegressionLikelihood extends Common {
  /** The task that it serves. */
  readonly task: "regression";
  /** Targets are whole numbers from 0, and are not standardised. */
  readonly counts?: boolean;
  /** The distribution of the targets given `f`, of shape […, n, latents]. */
  law(params: LikelihoodParams, f: Tensor): Law;
  /** Present when targets are `f` plus Gaussian noise of this variance, so that integrals are exact. */
  noiseVariance?(params: LikelihoodParams): Tensor;
}

/** A distribution over classes, given the values of latent functions. */
export interface ClassLikelihood extends Common {
  /** The task that it serves. */
  readonly task: "classification";
  /** From […, n, latents] to […, n, classes]. */
  logProbabilities(f: Tensor): Tensor;
  /** What training maximises for each row, if not the log probability of its class. */
  logLikelihood?(f: Tensor, y: Tensor): Tensor;
  /** If that is a sum of one term for each latent: those terms, as […, n, latents]. */
  logFactors?(f: Tensor, y: Tensor): Tensor;
  /** The problem with rows of its own added, such as outliers. */
  extend?(problem: Problem, key: Key): Problem;
  /** Its last class stands for none of the others. */
  readonly hasNoneClass?: boolean;
}

/** How targets arise from latent functions. */
export type Likelihood = RegressionLikelihood | ClassLikelihood;

/**
 * log p(y | f) for each row: from `f` of shape […, n, latents] and `y` of shape [n, outputs] (one-hot
 * for classes) to […, n]. Targets are never broadcast.
 */
export function logLikelihood(
  likelihood: Likelihood,
  params: LikelihoodParams,
  f: Tensor,
  y: Tensor,
): Tensor {
  if (
    y.rank !== 2 ||
    f.shape.at(-2) !== y.shape[0] ||
    f.shape.at(-1) !== likelihood.latents(y.shape[1])
  ) {
    throw new ShapeError(
      `Outputs of shape [${f.shape.join(", ")}] do not fit targets of shape [${y.shape.join(", ")}].`,
    );
  }
  if (likelihood.task === "classification" && likelihood.logLikelihood)
    return likelihood.logLikelihood(tempered(f, params), y);
  return sum(
    likelihood.task === "regression"
      ? likelihood.law(params, f).logProb(y)
      : mul(likelihood.logProbabilities(tempered(f, params)), y),
    -1,
  );
}

/** The noise variance of a likelihood that adds Gaussian noise of a constant size, or nothing. */
export function additiveNoise(
  likelihood: Likelihood,
  params: LikelihoodParams,
): Tensor | undefined {
  return likelihood.task === "regression" ? likelihood.noiseVariance?.(params) : undefined;
}

/** Logits divided by the calibrated temperature, if there is one. */
export function tempered(f: Tensor, { logTemperature }: LikelihoodParams): Tensor {
  if (!logTemperature) return f;
  return div(f, exp(reshape(logTemperature, [...logTemperature.shape, 1, 1].slice(-f.rank))));
}
