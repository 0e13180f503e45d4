// A weak prior on hyperparameters, which keeps the evidence of a few rows from being overfitted.
import type { KernelParams } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** The settings of the prior on log hyperparameters, each measured from where its fit starts. */
export interface Hyperprior {
  /** τ, the standard deviation of the inputs' log lengthscales about their mean. */
  readonly lengthscaleStd: number;
}

/** One standard deviation is a factor of 2 in a lengthscale. */
export const DEFAULT_HYPERPRIOR: Hyperprior = { lengthscaleStd: 0.7 };

/** ν. The tails are heavy so that clear data can overrule a start by orders of magnitude, as noiseless data must. */
const DEGREES_OF_FREEDOM = 4;

/** −log of Student's t density at unit scale, less its value at 0, summed over the entries. */
function penalizeByStudentT(logRatio: Tensor): Tensor {
  const logKernel = T.log1p(T.div(T.square(logRatio), DEGREES_OF_FREEDOM));
  return T.mul(T.sum(logKernel), (DEGREES_OF_FREEDOM + 1) / 2);
}

function penalizePooled(logRatios: Tensor, std: number): Tensor {
  const shared = T.mean(logRatios);
  const deviations = T.div(T.sub(logRatios, shared), std);
  return T.add(penalizeByStudentT(shared), T.div(T.sum(T.square(deviations)), 2));
}

/** What a fit of the evidence changes. */
export interface Hyperparameters {
  readonly kernel: KernelParams;
  /** A tree of the likelihood's unconstrained parameters, such as the log noise variance. */
  readonly likelihoodParams: unknown;
}

/**
 * The negative log prior density, less its value at the start. Let δ be a log hyperparameter less its starting value.
 * A single δ, and the mean δ̄ of a kernel's hyperparameter that has a value for each input, follow Student's t with ν = 4:
 *
 * ```math
 * \frac{\nu + 1}{2} \log\Big(1 + \frac{\bar\delta^2}{\nu}\Big) + \sum_j \frac{(\delta_j - \bar\delta)^2}{2 \tau^2}.
 * ```
 *
 * The second term pools the lengthscales. Without it, d of them can be tuned to interpolate about d rows of noise, and
 * the noise variance then goes to 0. The log evidence grows with the rows and this does not, so many rows outweigh it.
 * It costs one pass over the hyperparameters.
 *
 * @param hyperprior - With `false` the prior is flat, and the penalty 0.
 */
export function computeHyperpriorPenalty(
  params: Hyperparameters,
  initial: Hyperparameters,
  hyperprior: Hyperprior | false = DEFAULT_HYPERPRIOR,
): Tensor {
  if (!hyperprior) return T.scalar(0);
  const kernelTerms = T.treeMap(
    (value, start) => penalizePooled(T.sub(value, start), hyperprior.lengthscaleStd),
    params.kernel,
    initial.kernel,
  );
  const likelihoodTerms = T.treeMap(
    (value, start) => penalizeByStudentT(T.sub(value, start)),
    params.likelihoodParams,
    initial.likelihoodParams,
  );
  return T.treeSum([T.scalar(0), kernelTerms, likelihoodTerms]);
}
