import { OptionError, type Rows } from "@fsvi/model";
import type { Kernel } from "@fsvi/priors";
import type { PathwiseOptions, SampledFunctions } from "../common/pathwise";

/** What a posterior of `exactGp` tells besides its predictions. All of it is in the user's units. */
export interface ExactGpDetails {
  /** The log marginal likelihood log p(y), summed over the outputs, or its approximation. */
  readonly logEvidence: number;
  /** The kernel of each output, or the one that they share, with its fitted hyperparameters. */
  readonly kernels: readonly Kernel[];
  /** The noise variance of each output. It is empty unless the likelihood is Gaussian. */
  readonly noiseVariances: readonly number[];
  /** The posterior covariance of one output's latent function (the first by default) between the rows of `x`. */
  covariance(x: Rows, output?: number): number[][];
  /** For each training row, the log density of its targets given all the other rows, with the hyperparameters kept. */
  leaveOneOut(): number[];
  /**
   * Draws latent functions that can be evaluated at any rows afterwards, at a cost that is linear in those rows
   * (Wilson et al., 2020). The kernel must have random features.
   */
  pathwise(options?: PathwiseOptions): SampledFunctions;
}

/** Throws unless `output` is the index of one of the outputs. */
export function requireOutput(output: number, outputs: number): void {
  if (Number.isInteger(output) && output >= 0 && output < outputs) return;
  throw new OptionError(`There is no output ${output} among ${outputs}.`);
}
