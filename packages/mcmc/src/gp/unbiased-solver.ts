// Conjugate gradients that stop early at random, and weight their last steps so as to be right on average.
import { iterates, lengths } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

export interface Truncation {
  /** α, for each column. Random stopping begins once its residual is below that. */
  readonly thresholds: ArrayLike<number>;
  /** β. Step j after that survives with the probability exp(−β j). */
  readonly decay: number;
  readonly maxIterations: number;
}

const CONVERGED = 1e-8;

/** From a uniform number, how many steps are taken from the threshold on: step j is with the probability exp(−β j (j + 1) / 2). */
export const survivingSteps = (uniform: number, decay: number): number =>
  Math.floor((Math.sqrt(1 - (8 * Math.log(uniform)) / decay) + 1) / 2);

const withIncrement = T.jit((estimates: Tensor, increment: Tensor, weights: Tensor) =>
  T.add(estimates, T.mul(increment, weights)),
);

/**
 * @param survivors - For each of some independent estimates, the steps of each column, from {@link survivingSteps}.
 * @returns Those estimates as streams × n × columns; and the plain iterate, which is the one to start the next solve from.
 */
export function unbiasedSolve(
  apply: LinearMap,
  b: Tensor,
  initial: Tensor,
  survivors: readonly (readonly number[])[],
  { thresholds, decay, maxIterations }: Truncation,
  precondition?: LinearMap,
): { estimates: Tensor; plain: Tensor; iterations: number; isCut: boolean } {
  const steps = iterates(apply, b, precondition, initial);
  const sizes = lengths(b).data();
  const since = new Array<number>(b.shape[1]).fill(-1);
  let estimates = T.broadcastTo(initial, [survivors.length, ...b.shape]);
  for (let iterations = 1; ; iterations++) {
    const { increment, solution, distances } = steps.next().value;
    const left = distances.data();
    since.forEach(
      (j, column) => (since[column] = j >= 0 || left[column] < thresholds[column] ? j + 1 : -1),
    );
    const weights = survivors.map((own) => [
      since.map((j, column) =>
        j < 0 ? 1 : j < own[column] ? Math.exp((decay * j * (j + 1)) / 2) : 0,
      ),
    ]);
    estimates = withIncrement(estimates, increment, T.tensor(weights));
    const isDone = since.every(
      (j, column) =>
        !(left[column] > CONVERGED * sizes[column]) ||
        survivors.every((own) => j + 1 >= own[column]),
    );
    if (isDone || iterations === maxIterations)
      return { estimates, plain: solution, iterations, isCut: !isDone };
  }
}
