// What every method here starts from.
import {
  type Likelihood,
  type LikelihoodParams,
  OptionError,
  probit,
  type Problem,
} from "@fsvi/model";
import { factorsOf, likelihoodSchema, standardizeOption } from "@fsvi/model/internal";
import type { Kernel } from "@fsvi/priors";
import { kernelSchema, scaleKernel } from "@fsvi/priors/internal";
import { SizeLimitError, type Tensor } from "@fsvi/tensor-core";
import { asRows, rowScaling, StandardKernel } from "./standard-kernel";

export const likelihoodOptions = {
  likelihood: likelihoodSchema
    .optional()
    .describe(
      "gaussian (the default for numbers), student-t, poisson, volatility, probit (the default for classes), bernoulli, ordinal, or another that the method can take.",
    ),
  standardize: standardizeOption,
};

export const processOptions = {
  kernel: kernelSchema
    .prefault("matern52")
    .describe(
      "In your units. What it leaves out is taken from the data. All outputs share it, and its variance is in the first's units.",
    ),
  ...likelihoodOptions,
};

export interface Observed {
  /** Standardised rows. */
  readonly x: Tensor;
  readonly y: Tensor;
  readonly likelihood: Likelihood;
  readonly latents: number;
  /** The likelihood's starting parameters. */
  readonly noise: LikelihoodParams;
}

export interface Posed extends Observed {
  readonly kernel: StandardKernel;
}

export function observed(problem: Problem, chosen?: Likelihood): Observed {
  const { y, targets } = problem;
  const likelihood = chosen ?? (problem.classes ? probit() : problem.likelihood);
  return {
    x: asRows(problem.x),
    y,
    likelihood,
    latents: likelihood.latents(y.shape[1]),
    noise: likelihood.init(y, targets.scale),
  };
}

/** @param fromData - Whether hyperparameters that were left out follow the data. */
export function posed(
  problem: Problem,
  options: { kernel: Kernel; likelihood?: Likelihood },
  fromData = problem.standardize,
): Posed {
  const own = observed(problem, options.likelihood);
  const inputs = rowScaling(problem);
  const { type } = own.likelihood.toJSON();
  const unit =
    type === "gaussian" || type === "student-t" ? problem.targets.scale.data()[0] ** 2 : 1;
  const data = {
    x: own.x,
    y: own.likelihood.latentTargets(own.y).mean,
    inputs,
    unit,
    isotropic: problem.x.rank > 2,
  };
  return {
    ...own,
    kernel: new StandardKernel(
      fromData ? scaleKernel(options.kernel, data).kernel : options.kernel,
      inputs,
      unit,
    ),
  };
}

export type Factors = (noise: LikelihoodParams, f: Tensor, y: Tensor) => Tensor;

export function requireFactors(
  method: string,
  { likelihood, y }: Observed,
  instead: string,
): Factors {
  const factors = factorsOf(likelihood, y.shape[1]);
  if (factors) return factors;
  throw new OptionError(
    `${method} needs a likelihood with a term of its own for each function, which this ${likelihood.toJSON().type} one lacks. For classes use probit, or use ${instead}.`,
  );
}

export function requireAtMost(limit: number, size: number, what: string, remedy: string): void {
  if (size > limit)
    throw new SizeLimitError(`${what} are limited to ${limit}, and this is ${size}. ${remedy}`);
}
