import { checkOptionKeys, formatValue } from "../checks";
import { DTypeError, NumericalError, ShapeError } from "../errors";
import { isTracing, traceAndRun } from "../graph/execute";
import { formatSpec, sameSpec } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { jit } from "../transforms/jit";
import { loop } from "../transforms/scan";
import { stateful } from "../transforms/stateful";
import {
  abs,
  add,
  cast,
  div,
  equal,
  less,
  lessEqual,
  mul,
  sqrt,
  stopGradient,
  sub,
  where,
} from "./elementwise";
import { zeros, zerosLike } from "./filled";
import { max, sum } from "./reductions";

/** A linear map, given as its product with a vector or with each column of a matrix. */
export type LinearMap = (v: Tensor) => Tensor;

/** Options of {@link conjugateGradients}. */
export interface ConjugateGradientsOptions {
  /** Applies a positive-definite approximation of A⁻¹. Defaults to the identity. */
  preconditioner?: LinearMap;
  /** A column is done at ‖b − A x‖ ≤ tolerance · ‖b‖. Defaults to 1e-10, and to 1e-5 in float32. */
  tolerance?: number;
  /** The most iterations to run. Defaults to twice the number of rows, and at least 20. */
  maxIterations?: number;
  /** The first guess at X, shaped like B. Defaults to zeros. */
  initial?: Tensor;
}

/** What {@link conjugateGradients} returns. All but the solution have one entry per column. */
export interface IterativeSolution {
  /** X, shaped like B. */
  solution: Tensor;
  /** ‖b − A x‖ / ‖b‖, computed afresh from the solution. */
  residual: Tensor;
  /** As int32, 1 where that residual is within the tolerance and 0 where it is not or is NaN. */
  converged: Tensor;
  /** As int32, how many iterations each took. */
  iterations: Tensor;
}

/** One step of {@link iterateConjugateGradients}. */
export interface ConjugateGradientsIterate {
  /** X after the step. */
  readonly solution: Tensor;
  /** What the step added to X. */
  readonly increment: Tensor;
  /** B − A X by recurrence, which drifts from the true one. */
  readonly residual: Tensor;
  /** The length of each of its columns. */
  readonly residualNorms: Tensor;
}

const dot = (a: Tensor, b: Tensor) => sum(mul(a, b), 0);

/** The quotient, or 0 where the denominator is not positive, so that such a column stays as it is. */
function divideIfPositive(numerator: Tensor, denominator: Tensor): Tensor {
  const isPositive = less(0, denominator);
  return where(isPositive, div(numerator, where(isPositive, denominator, 1)), 0);
}

/** Moves each column to the minimum along its direction. `product` is A times the directions. */
const stepAlong = jit(
  (
    solution: Tensor,
    residual: Tensor,
    direction: Tensor,
    product: Tensor,
  ): ConjugateGradientsIterate => {
    const length = divideIfPositive(dot(direction, residual), dot(direction, product));
    const increment = mul(direction, length);
    const next = sub(residual, mul(product, length));
    return {
      increment,
      solution: add(solution, increment),
      residual: next,
      residualNorms: sqrt(dot(next, next)),
    };
  },
);

/**
 * The next direction: the preconditioned residual, made conjugate to the last direction outright
 * (Notay, 2000). In this flexible form the preconditioner may be an inexact solve itself.
 */
const conjugate = jit((preconditioned: Tensor, direction: Tensor, product: Tensor) => {
  const overlap = divideIfPositive(dot(preconditioned, product), dot(direction, product));
  return sub(preconditioned, mul(direction, overlap));
});

/**
 * The endless iterates of {@link conjugateGradients}, one product with A each, for a caller that reports,
 * stops or truncates the solve in its own way. It has no stopping test.
 */
export function* iterateConjugateGradients(
  apply: LinearMap,
  b: Tensor,
  options: Pick<ConjugateGradientsOptions, "preconditioner" | "initial"> = {},
): Generator<ConjugateGradientsIterate, never> {
  checkOptionKeys("iterateConjugateGradients", options, ["preconditioner", "initial"]);
  const { preconditioner = (v) => v, initial } = options;
  let solution = initial ?? zerosLike(b);
  let residual = initial ? sub(b, apply(initial)) : b;
  let direction = preconditioner(residual);
  for (;;) {
    const product = apply(direction);
    const next = stepAlong(solution, residual, direction, product);
    yield next;
    solution = next.solution;
    residual = next.residual;
    direction = conjugate(preconditioner(residual), direction, product);
  }
}

/** Wraps a map so that it throws unless its result has the shape and dtype of its argument. */
function checkLinearMap(f: LinearMap, name: string): LinearMap {
  if (typeof f !== "function")
    throw new DTypeError(`${name} must be a function, not ${formatValue(f)}.`);
  return (v) => {
    const result = checkTensor(f(v), `The result of ${name}`);
    if (sameSpec(result, v)) return result;
    throw new ShapeError(`${name} must keep ${formatSpec(v)}, but gave ${formatSpec(result)}.`);
  };
}

/**
 * Solves A X = B for a symmetric positive-definite A by preconditioned conjugate gradients (Hestenes
 * and Stiefel, 1952). The columns of B share each product with A, and each stops on its own: when
 * it is done, or meets a direction along which A is not positive. Check `converged`.
 *
 * Inside a transform the loop cannot end early, so it costs `maxIterations` products.
 *
 * @param b - A vector, or a matrix with one right-hand side in each column.
 */
export function conjugateGradients(
  apply: LinearMap,
  b: Tensor,
  options: ConjugateGradientsOptions = {},
): IterativeSolution {
  if (![1, 2].includes(checkTensor(b, "The right-hand side").rank) || b.size === 0) {
    throw new ShapeError(`conjugateGradients needs a vector or matrix, not ${formatSpec(b)}.`);
  }
  checkOptionKeys("conjugateGradients", options, [
    "preconditioner",
    "tolerance",
    "maxIterations",
    "initial",
  ]);
  const {
    tolerance = b.dtype === "float32" ? 1e-5 : 1e-10,
    maxIterations = Math.max(2 * b.shape[0], 20),
  } = options;
  if (!Number.isFinite(tolerance) || tolerance < 0) {
    throw new NumericalError(
      `The tolerance of conjugateGradients must be a finite number from 0, not ${formatValue(tolerance)}.`,
    );
  }
  if (!Number.isInteger(maxIterations) || maxIterations < 0) {
    throw new NumericalError(
      `The maxIterations of conjugateGradients must be a whole number from 0, not ${formatValue(maxIterations)}.`,
    );
  }
  const { initial } = options;
  if (initial !== undefined && !sameSpec(checkTensor(initial, "The option initial"), b)) {
    throw new ShapeError(
      `The option initial must be ${formatSpec(b)}, not ${formatSpec(initial)}.`,
    );
  }
  const multiply = checkLinearMap(apply, "The linear map");
  const precondition = checkLinearMap(options.preconditioner ?? ((v) => v), "The preconditioner");

  // Each column is solved at unit size, so that its squares cannot overflow or vanish.
  const { scale, scaledB, norm, start } = traceAndRun(() => {
    const largest = stopGradient(max(abs(b), 0));
    const scale = where(equal(largest, 0), 1, largest);
    const scaledB = div(b, scale);
    const x = initial && div(initial, scale);
    const r = x ? sub(scaledB, multiply(x)) : scaledB;
    const p = precondition(r);
    const iterations = zeros(scale.shape, "int32");
    const norm = stopGradient(where(equal(largest, 0), 1, sqrt(dot(scaledB, scaledB))));
    return {
      scale,
      scaledB,
      norm,
      start: { x: x ?? zerosLike(b), r, p, iterations },
    };
  });

  const iterate = ({ x, r, p, iterations }: typeof start): [typeof start, Tensor] => {
    const product = multiply(p);
    // Half the tolerance leaves room for the drift between this residual and the true one.
    const unfinished = less(mul(norm, tolerance / 2), sqrt(stopGradient(dot(r, r))));
    const active = mul(unfinished, mul(less(0, dot(p, product)), less(0, dot(p, r))));
    // A column that has stopped is given no direction, and so no step.
    const direction = where(active, p, 0);
    const activeProduct = where(active, product, 0);
    const next = stepAlong(x, r, direction, activeProduct);
    const state = {
      x: next.solution,
      r: next.residual,
      p: where(active, conjugate(precondition(next.residual), direction, activeProduct), p),
      iterations: add(iterations, cast(active, "int32")),
    };
    return [state, max(active)];
  };
  const iterateUntilDone = () => {
    const solver = stateful(iterate, start);
    for (let i = 0; i < maxIterations; i++) if (solver.step().item() === 0) break;
    return solver.state();
  };

  const { x, iterations } = isTracing()
    ? loop(maxIterations, (state) => iterate(state)[0], start)
    : iterateUntilDone();
  return jit(() => {
    const error = stopGradient(sub(scaledB, multiply(x)));
    const solution = mul(x, scale);
    // A solution can be exact at unit size and still overflow when it is scaled back.
    const overflowed = equal(max(abs(solution), 0), Infinity);
    const residual = where(overflowed, Infinity, div(sqrt(dot(error, error)), norm));
    const converged = cast(lessEqual(residual, tolerance), "int32");
    return { solution, residual, converged, iterations };
  })();
}
