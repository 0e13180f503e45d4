// Conjugate gradients that stop early at random, and reweight their last steps so as to be unbiased (Russian roulette).
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

interface Truncation {
  /** α, for each column. The roulette begins once the norm of its residual is below that. */
  readonly thresholds: ArrayLike<number>;
  /** β. Step j of the roulette survives with the probability exp(−β j). */
  readonly decay: number;
  readonly maxIterations: number;
}

interface UnbiasedSolution {
  /** Independent unbiased estimates of the solution, as estimates × n × columns. */
  readonly estimates: Tensor;
  /** The ordinary iterate, which is the one to start the next solve from. */
  readonly iterate: Tensor;
  readonly iterations: number;
  /** Whether `maxIterations` ended the solve, which biases it. */
  readonly isCutShort: boolean;
}

/** A column has converged once its residual is this share of its right-hand side. */
const RELATIVE_TOLERANCE = 1e-8;

/** Turns a uniform number into how many steps of the roulette are taken. Step j is, with the probability exp(−β j (j + 1) / 2). */
export const countSurvivingSteps = (uniform: number, decay: number): number =>
  Math.floor((Math.sqrt(1 - (8 * Math.log(uniform)) / decay) + 1) / 2);

/** The roulette step of a column whose residual is still above its threshold. */
const NOT_STARTED = -1;

/** One over the probability that a step is taken; or 0 if it is not. */
function rouletteWeight(step: number, survivingSteps: number, decay: number): number {
  if (step === NOT_STARTED) return 1;
  return step < survivingSteps ? Math.exp((decay * step * (step + 1)) / 2) : 0;
}

const computeColumnNorms = T.jit((v: Tensor) => T.sqrt(T.sum(T.mul(v, v), 0)));

const addIncrement = T.jit((estimates: Tensor, increment: Tensor, weights: Tensor) =>
  T.add(estimates, T.mul(increment, weights)),
);

/**
 * Solves A s = b for each column of b.
 *
 * @param survivingSteps - As estimates × columns, from {@link countSurvivingSteps}.
 * @throws NumericalError if a residual is not finite.
 */
export function solveUnbiased(
  apply: LinearMap,
  b: Tensor,
  initial: Tensor,
  survivingSteps: readonly (readonly number[])[],
  { thresholds, decay, maxIterations }: Truncation,
  precondition?: LinearMap,
): UnbiasedSolution {
  const solver = T.iterateConjugateGradients(apply, b, { preconditioner: precondition, initial });
  const rightHandNorms = computeColumnNorms(b).data();
  let rouletteSteps = new Array<number>(b.shape[1]).fill(NOT_STARTED);
  let estimates = T.broadcastTo(initial, [survivingSteps.length, ...b.shape]);
  for (let iterations = 1; ; iterations++) {
    const { increment, solution, ...progress } = solver.next().value;
    const residualNorms = progress.residualNorms.data();
    if (!residualNorms.every(Number.isFinite))
      throw new T.NumericalError("the residual of conjugate gradients is not finite");

    rouletteSteps = rouletteSteps.map((step, column) => {
      const hasStarted = step !== NOT_STARTED || residualNorms[column] < thresholds[column];
      return hasStarted ? step + 1 : NOT_STARTED;
    });
    const weights = survivingSteps.map((limits) =>
      rouletteSteps.map((step, column) => rouletteWeight(step, limits[column], decay)),
    );
    estimates = addIncrement(estimates, increment, T.expandDims(T.tensor(weights), 1));

    const isDone = rouletteSteps.every((step, column) => {
      const hasConverged = residualNorms[column] <= RELATIVE_TOLERANCE * rightHandNorms[column];
      return hasConverged || survivingSteps.every((limits) => step + 1 >= limits[column]);
    });
    if (isDone || iterations === maxIterations)
      return { estimates, iterate: solution, iterations, isCutShort: !isDone };
  }
}
