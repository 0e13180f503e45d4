// Laplace's method from products with K alone. For Gaussian noise its first step is exact regression.
import type { Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { sliceColumn } from "../common/rows";
import {
  computeLaplaceSites,
  type LogLikelihoodTerms,
  type NewtonState,
  searchLine,
} from "../latent/sites";
import type { Solver } from "./solver";
import { createSystem, type GramOperator } from "./system";

/** The posterior mode μ with its weights K⁻¹μ. All are n × functions. */
export interface PosteriorMode extends NewtonState {
  /** S = √W, the square roots of the sites' precisions. */
  readonly scales: Tensor;
}

const MAX_NEWTON_STEPS = 50;

const hasNaN = (values: Tensor) => values.data().some(Number.isNaN);

/**
 * Finds the posterior mode by Newton's method, with one solve for each latent function in each step.
 *
 * @param shape - n × functions.
 * @param isGaussian - Whether the likelihood is Gaussian, so that one step is exact.
 */
export function* findMode(
  gram: GramOperator,
  x: Tensor,
  logLikelihood: LogLikelihoodTerms,
  shape: T.Shape,
  isGaussian: boolean,
  solver: Solver,
): Work<PosteriorMode> {
  /** S (I + S K S)⁻¹ b, where each function has its own column of `scales` and of `b`. */
  function* solveColumns(scales: Tensor, b: Tensor): Work<Tensor> {
    const solutions: Tensor[] = [];
    for (let latent = 0; latent < shape[1]; latent++) {
      const solve = solver.prepare(createSystem(gram, x, sliceColumn(scales, latent)));
      solutions.push(yield* solve(sliceColumn(b, latent)));
    }
    return T.mul(scales, T.concat(solutions, 1));
  }

  function computeSites(f: Tensor): { scales: Tensor; shift: Tensor } {
    const { precision, shift } = computeLaplaceSites(logLikelihood, f);
    if ([logLikelihood(f), precision, shift].some(hasNaN))
      throw new T.NumericalError(
        "The log likelihood or one of its derivatives is NaN, so the mode cannot be found.",
      );
    return { scales: T.sqrt(precision), shift };
  }

  let state: NewtonState = { weights: T.zeros(shape), mean: T.zeros(shape) };
  if (isGaussian) {
    const { scales, shift } = computeSites(state.mean);
    const weights = yield* solveColumns(scales, T.div(shift, scales));
    return { weights, mean: gram.multiply(weights), scales };
  }

  for (let step = 0; step < MAX_NEWTON_STEPS; step++) {
    const { scales, shift } = computeSites(state.mean);
    // This form avoids the site's mean h / W, which is huge where a site is nearly flat and would swamp a relative tolerance.
    const correction = yield* solveColumns(scales, T.mul(scales, gram.multiply(shift)));
    const weights = T.sub(shift, correction);
    const next = searchLine(logLikelihood, state, { weights, mean: gram.multiply(weights) });
    const change = T.max(T.abs(T.sub(next.mean, state.mean))).item();
    state = next;
    if (change < Math.sqrt(solver.options.tolerance))
      return { ...state, scales: computeSites(state.mean).scales };
  }
  throw new T.NumericalError(
    `The mode was not found in ${MAX_NEWTON_STEPS} steps. Lower tolerance, or use svgp.`,
  );
}
