import { solve } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

export interface IterationLimits {
  /** The relative residual at which to stop. */
  readonly tolerance: number;
  readonly maxIterations: number;
}

function requireFinite(value: number): void {
  if (Number.isFinite(value)) return;
  throw new T.NumericalError(
    "A linear solve met values that are not finite. Check the scale of the inputs and of the network's weights.",
  );
}

/** Solves A X = B by preconditioned conjugate gradients. It throws on NaN, which is never convergence. */
export function* solveIteratively(
  apply: LinearMap,
  rightSide: Tensor,
  { tolerance, maxIterations }: IterationLimits,
  precondition: LinearMap,
  options?: Parameters<typeof solve>[4],
): ReturnType<typeof solve> {
  requireFinite(T.sum(rightSide).item());
  const limits = { tolerance, maxSolverIterations: maxIterations };
  const result = yield* solve(apply, rightSide, limits, precondition, options);
  requireFinite(result.residual + T.sum(result.solution).item());
  return result;
}
