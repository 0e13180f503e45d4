// Conjugate gradients as long work, which reports its progress and can be stopped.
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { parseOptions } from "../options/parse";
import type { Work } from "../training/work";

/** Options of {@link solveIteratively}. */
export interface SolverOptions {
  /** Of ‖b − A x‖ / ‖b‖. */
  readonly tolerance: number;
  /** The most products with A. */
  readonly maxIterations: number;
  /** Applies a positive-definite approximation of A⁻¹, which may be an inexact solve itself. Defaults to none. */
  readonly preconditioner?: LinearMap;
  /** Where to start. Defaults to zeros. */
  readonly initial?: Tensor;
  /** Whether to measure the last residual afresh, since the running one drifts. Defaults to true. */
  readonly confirm?: boolean;
}

/** What {@link solveIteratively} finds. */
export interface LinearSolution {
  /** X, shaped like B. */
  readonly solution: Tensor;
  /** How many it took. */
  readonly iterations: number;
  /** The largest ‖b − A x‖ / ‖b‖ over the columns. Compare it with the tolerance. */
  readonly residual: number;
}

const limitsSchema = z.object({ tolerance: z.number().min(0), maxIterations: z.int().positive() });

const computeNorms = T.jit((v: Tensor) => T.sqrt(T.sum(T.mul(v, v), 0)));

/**
 * Solves A X = B for a symmetric positive-definite A by conjugate gradients, with a report after each product.
 *
 * @throws `NumericalError` if a residual is not finite.
 */
export function* solveIteratively(
  apply: LinearMap,
  b: Tensor,
  options: SolverOptions,
): Work<LinearSolution> {
  const { tolerance, maxIterations, preconditioner, initial, confirm = true } = options;
  parseOptions("solveIteratively", limitsSchema, { tolerance, maxIterations });
  const rightNorms = computeNorms(b).data();

  function findWorstResidual(residualNorms: Tensor): number {
    // A column of zeros is solved from the start. Math.max keeps a NaN.
    const worst = Array.from(residualNorms.data()).reduce(
      (largest, norm, i) =>
        rightNorms[i] === 0 ? largest : Math.max(largest, norm / rightNorms[i]),
      0,
    );
    if (Number.isFinite(worst)) return worst;
    throw new T.NumericalError(
      `Conjugate gradients met a residual of ${worst}: the matrix or the right-hand side is not finite.`,
    );
  }

  const iterates = T.iterateConjugateGradients(apply, b, { preconditioner, initial });
  for (let iterations = 1; ; iterations++) {
    const { solution, residualNorms } = iterates.next().value;
    const running = findWorstResidual(residualNorms);
    // Half the tolerance leaves room for the drift between the running residual and the true one.
    if (iterations >= maxIterations || running <= tolerance / 2) {
      const residual = confirm
        ? findWorstResidual(computeNorms(T.sub(b, apply(solution))))
        : running;
      return { solution, iterations, residual };
    }
    yield { phase: "solving", step: iterations, steps: maxIterations, loss: running };
  }
}
