// The data, likelihood and starting kernel from which every method of this package works.
import {
  type Likelihood,
  type LikelihoodParams,
  OptionError,
  probit,
  type Problem,
} from "@fsvi/model";
import { factorizeLikelihood } from "@fsvi/model/authoring";
import type { Kernel } from "@fsvi/priors";
import { scaleKernel, StandardKernel } from "@fsvi/priors/internal";
import type { Tensor } from "@fsvi/tensor-core";
import type { LogLikelihoodTerms } from "../latent/sites";
import { flattenRows, flattenScaling } from "./rows";

/** Standardised training data, with its likelihood. */
export interface Observations {
  /** n × inputs. */
  readonly x: Tensor;
  /** n × outputs. Classes are one-hot. */
  readonly y: Tensor;
  readonly likelihood: Likelihood;
  /** How many latent functions the likelihood needs. */
  readonly latents: number;
  /** The likelihood's starting parameters. */
  readonly likelihoodParams: LikelihoodParams;
}

/** Observations with a Gaussian process prior, whose kernel all the latent functions share. */
export interface GpProblem extends Observations {
  readonly kernel: StandardKernel;
}

/** Flattens the inputs and initialises the likelihood, which for classification defaults to the probit. */
export function prepareObservations(problem: Problem, chosenLikelihood?: Likelihood): Observations {
  const { y, targets } = problem;
  const likelihood = problem.classes && !chosenLikelihood ? probit() : problem.likelihood;
  return {
    x: flattenRows(problem.x),
    y,
    likelihood,
    latents: likelihood.latents(y.shape[1]),
    likelihoodParams: likelihood.init(y, targets.scale),
  };
}

/**
 * Prepares the observations, and adapts the user's kernel to standardised data.
 *
 * @param scaleToData - Whether hyperparameters that the kernel leaves out are taken from the data.
 */
export function prepareGpProblem(
  problem: Problem,
  options: { kernel: Kernel; likelihood?: Likelihood },
  scaleToData = problem.standardize,
): GpProblem {
  const observations = prepareObservations(problem, options.likelihood);
  const { x, y, likelihood } = observations;
  const inputScaling = flattenScaling(problem);
  const targetVariance = problem.targets.scale.data()[0] ** 2;
  const isInTargetUnits = likelihood.task === "regression" && likelihood.latentUnits !== "none";
  const unit = isInTargetUnits ? targetVariance : 1;
  const kernelData = {
    x,
    y: likelihood.latentTargets(y).mean,
    inputs: inputScaling,
    unit,
    isotropic: problem.x.rank > 2,
  };
  const kernel = scaleToData ? scaleKernel(options.kernel, kernelData).kernel : options.kernel;
  return { ...observations, kernel: new StandardKernel(kernel, inputScaling, unit) };
}

/** log p(y | f) as one term for each row and latent function, shaped like `f`. */
export interface LogFactors {
  (params: LikelihoodParams, f: Tensor, y: Tensor): Tensor;
  /** Whether each term is log Φ(±f). */
  readonly isProbit?: boolean;
}

/** The factors as a function of the latent values alone. */
export const bindFactors = (
  logFactors: LogFactors,
  params: LikelihoodParams,
  y: Tensor,
): LogLikelihoodTerms =>
  Object.assign((f: Tensor) => logFactors(params, f, y), { isProbit: logFactors.isProbit });

/** Returns the likelihood's factors. If it does not factorise, the error suggests the method `alternative`. */
export function requireFactors(
  method: string,
  { likelihood, y }: Observations,
  alternative: string,
): LogFactors {
  const logFactors = factorizeLikelihood(likelihood, y.shape[1]);
  const isProbit = likelihood.task === "classification" && likelihood.isProbit;
  if (logFactors) return Object.assign(logFactors, { isProbit });
  throw new OptionError(
    `${method} needs a likelihood that factorises over the latent functions, and this ${likelihood.toJSON().type} one does not. For classification use probit, or use ${alternative}.`,
  );
}
