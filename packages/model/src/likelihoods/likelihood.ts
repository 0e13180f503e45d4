// A likelihood, and the problem that it is part of. Each type refers to the other.
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Component } from "../components/component";
import type { Scaling, Units } from "../data/scaling";

/**
 * A likelihood's own parameters, each with one entry per output. They are trained with the rest.
 * One named `logNoise` is the logarithm of a squared noise scale, which held-out rows can calibrate.
 * For classification they add the scalar `logTemperature`.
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
  /** The targets as noisy observations of the latent functions, to fit a prior to. No variance means unknown. */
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

/** A distribution of numeric targets, given the values of latent functions. */
export interface RegressionLikelihood extends Common {
  /** The task that it serves. */
  readonly task: "regression";
  /** Targets are whole numbers from 0, and are not standardised. */
  readonly counts?: boolean;
  /**
   * What a latent value is measured in: the `targets`' units (the default), as a location is, or `none`, as a log
   * rate is. The variance of a kernel is in those units, squared.
   */
  readonly latentUnits?: "targets" | "none";
  /** It holds for the targets less any known shift, so that a method may take a mean function. */
  readonly isShiftInvariant?: boolean;
  /** The user gave the noise, so no method may fit its `logNoise`. */
  readonly hasFixedNoise?: boolean;
  /** The same likelihood for targets standardised like this, if it has a limit or a level in the user's units. */
  forTargets?(targets: Scaling): RegressionLikelihood;
  /** The distribution of the targets given `f`, of shape […, n, latents]. */
  law(params: LikelihoodParams, f: Tensor): Law;
  /** What training maximises for each target, if not `law`'s log density: for targets that are censored, say. */
  observedLogProb?(params: LikelihoodParams, f: Tensor, y: Tensor): Tensor;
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
  /** Each latent f gives Φ(f), so that its mean under a Gaussian has a closed form. */
  readonly isProbit?: boolean;
  /** It is flat almost everywhere, so only its `expectedLogLikelihood` has a gradient. */
  readonly isPiecewiseConstant?: boolean;
  /** Its last class stands for none of the others. */
  readonly hasNoneClass?: boolean;
}

/** How targets arise from latent functions. */
export type Likelihood = RegressionLikelihood | ClassLikelihood;

/** Checked, standardised training data, as a method receives it. */
export interface Problem extends Units {
  /** n examples, in float64. */
  readonly x: Tensor;
  /** n × outputs, in float64, less any mean function. Classes are one-hot. */
  readonly y: Tensor;
  /** If rows come in groups: the number of each row's, as int32. Give them to `splitRows` and `train`. */
  readonly groups?: Tensor;
  /** The user's choice, or the default for the task. */
  readonly likelihood: Likelihood;
  /** False if the user turned standardisation off, so that both scalings are the identity. */
  readonly standardize: boolean;
  /** How many functions the likelihood needs. */
  readonly latents: number;
}
