// Which of a likelihood's parameters are sampled, and their prior. Networks and Gaussian processes share both.
import { type Likelihood, type LikelihoodParams, logLikelihood } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** The entries of `params` with these names. */
export const pickParams = (
  params: Readonly<Record<string, Tensor>>,
  names: readonly string[],
): Record<string, Tensor> => Object.fromEntries(names.map((name) => [name, params[name]]));

/** The names of the parameters that the user has not fixed. A fixed one is known by its zero gradient at one row. */
export function findFreeParams(
  likelihood: Likelihood,
  params: LikelihoodParams,
  targets: Tensor,
  latents: number,
): string[] {
  const names = Object.keys(params);
  if (names.length === 0) return [];
  const y = T.slice(targets, 0, 1);
  const f = T.full([1, latents], Math.E, targets.dtype);
  const rowLogLikelihood = (variable: LikelihoodParams) =>
    T.sum(logLikelihood(likelihood, variable, f, y));
  const gradient = T.jit(T.grad(rowLogLikelihood))(params);
  return names.filter((name) => gradient[name].data().some((derivative) => derivative !== 0));
}

const PRIOR_DEVIATION = 2;

/** The terms of a Gaussian log prior on sampled parameters, such as log σ², centred on their starting values. */
export const likelihoodLogPrior = (params: LikelihoodParams, start: LikelihoodParams): Tensor[] =>
  Object.keys(params).map((name) =>
    T.mul(T.square(T.sub(params[name], start[name])), -0.5 / PRIOR_DEVIATION ** 2),
  );
