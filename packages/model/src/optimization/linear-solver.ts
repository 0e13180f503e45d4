// Conjugate gradients a step at a time, so that a long solve can report, be stopped, or be cut short at random.
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import type { Work } from "../training/work";

const dot = (a: Tensor, b: Tensor) => T.sum(T.mul(a, b), 0);
const ratio = (top: Tensor, bottom: Tensor) =>
  T.where(T.less(0, bottom), T.div(top, T.where(T.less(0, bottom), bottom, 1)), 0);

export const lengths = T.jit((v: Tensor) => T.sqrt(dot(v, v)));

// Making each direction conjugate to the last outright lets the preconditioner be an inexact solve itself.
const turned = T.jit((z: Tensor, direction: Tensor, product: Tensor) =>
  T.sub(z, T.mul(direction, ratio(dot(z, product), dot(direction, product)))),
);

const advanced = T.jit((solution: Tensor, old: Tensor, direction: Tensor, product: Tensor) => {
  const length = ratio(dot(direction, old), dot(direction, product));
  const increment = T.mul(direction, length);
  const residual = T.sub(old, T.mul(product, length));
  return {
    increment,
    solution: T.add(solution, increment),
    residual,
    distances: lengths(residual),
  };
});

export type Iterate = ReturnType<typeof advanced>;

/** Endless iterates for all the columns of `b` at once. */
export function* iterates(
  apply: LinearMap,
  b: Tensor,
  precondition: LinearMap = (v) => v,
  initial?: Tensor,
): Generator<Iterate, never> {
  let [solution, residual] = initial ? [initial, T.sub(b, apply(initial))] : [T.zerosLike(b), b];
  for (let direction = precondition(residual); ;) {
    const product = apply(direction);
    const next = advanced(solution, residual, direction, product);
    yield next;
    ({ solution, residual } = next);
    direction = turned(precondition(residual), direction, product);
  }
}

export interface Limits {
  /** Of ‖b − A x‖ / ‖b‖. */
  readonly tolerance: number;
  readonly maxSolverIterations: number;
}

export interface Solution {
  readonly solution: Tensor;
  readonly iterations: number;
  /** The largest relative one. */
  readonly residual: number;
}

/** `confirm` measures the last residual afresh, since the running one drifts. */
export function* solve(
  apply: LinearMap,
  b: Tensor,
  limits: Limits,
  precondition?: LinearMap,
  { confirm = true, initial }: { confirm?: boolean; initial?: Tensor } = {},
): Work<Solution> {
  const sizes = lengths(b).data();
  const worst = (distances: Tensor) =>
    (distances.data() as Float64Array).reduce(
      (most, d, i) => (sizes[i] > 0 ? Math.max(most, d / sizes[i]) : most),
      0,
    );
  const steps = iterates(apply, b, precondition, initial);
  for (let iterations = 1; ; iterations++) {
    const { solution, distances } = steps.next().value;
    const running = worst(distances);
    if (iterations >= limits.maxSolverIterations || !(running > limits.tolerance / 2))
      return {
        solution,
        iterations,
        residual: confirm ? worst(lengths(T.sub(b, apply(solution)))) : running,
      };
    yield { phase: "solving", step: iterations, steps: limits.maxSolverIterations, loss: running };
  }
}
