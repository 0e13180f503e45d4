import {
  abs,
  add,
  jit,
  matmul,
  max,
  mul,
  neg,
  NumericalError,
  ravelTree,
  sub,
  type Tensor,
  unravelTree,
  valueAndGrad,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { parseOptions } from "../options/parse";
import { lineSearch } from "./line-search";

/** Options of {@link lbfgs}. */
export interface LbfgsOptions {
  /** The most iterations to take. Defaults to 200. */
  maxIterations?: number;
  /** It has converged when no entry of the gradient exceeds this. Defaults to 1e-6. */
  gradientTolerance?: number;
  /** It has also converged when a step gains less than this times max(1, |value|). Defaults to 1e-12. */
  valueTolerance?: number;
  /** Awaited before each evaluation after the first, with the best value so far. It may throw to stop. Defaults to none. */
  onEvaluation?: (iteration: number, value: number) => void | Promise<void>;
}

/** What {@link lbfgs} found. */
export interface LbfgsResult<Params> {
  /** The best parameters. */
  params: Params;
  /** The objective at the start and after each iteration. */
  trace: number[];
  /** Whether a tolerance was met, or rounding left no lower point along the gradient. */
  converged: boolean;
}

const schema = z.strictObject({
  maxIterations: z.int().positive().default(200),
  gradientTolerance: z.number().positive().default(1e-6),
  valueTolerance: z.number().min(0).default(1e-12),
});

const MEMORY = 20;

const dot = (a: Tensor, b: Tensor) => matmul(a, b).item();

/** A step s, the change y in the gradient over it, and their inner product. */
interface CurvaturePair {
  readonly s: Tensor;
  readonly y: Tensor;
  readonly sy: number;
}

/** −H g by the two-loop recursion, where H is the inverse Hessian that the pairs imply. */
function findDirection(gradient: Tensor, pairs: readonly CurvaturePair[]): Tensor {
  let direction = neg(gradient);
  const coefficients: number[] = [];
  for (const { s, y, sy } of pairs.toReversed()) {
    coefficients.unshift(dot(s, direction) / sy);
    direction = sub(direction, mul(y, coefficients[0]));
  }
  const newest = pairs.at(-1);
  if (newest) direction = mul(direction, newest.sy / dot(newest.y, newest.y));
  for (const [i, { s, y, sy }] of pairs.entries())
    direction = add(direction, mul(s, coefficients[i] - dot(y, direction) / sy));
  return direction;
}

/**
 * Minimises a smooth, deterministic function of a tree of tensors by limited-memory BFGS (Liu and
 * Nocedal, 1989). A trial point at which the objective is not finite, or cannot factor a matrix,
 * only shortens the step.
 */
export async function lbfgs<Params, Inner = undefined>(
  objective: (params: Params, inner: Inner) => Tensor,
  initial: Params,
  options: LbfgsOptions & {
    /** Runs untraced before each evaluation, and the objective gets its tensors as constants. Defaults to none. */
    solveInner?: (params: Params) => Inner;
  } = {},
): Promise<LbfgsResult<Params>> {
  const { onEvaluation, solveInner, ...limits } = options;
  const { maxIterations, gradientTolerance, valueTolerance } = parseOptions(
    "lbfgs",
    schema,
    limits,
  );
  const toParams = (x: Tensor) => unravelTree(initial, x);
  const compiled = jit(valueAndGrad((x: Tensor, inner: Inner) => objective(toParams(x), inner)));
  const evaluate = (x: Tensor) => {
    const [value, gradient] = compiled(x, solveInner?.(toParams(x)) as Inner);
    const gradientNorm = max(abs(gradient)).item();
    return {
      x,
      gradient,
      gradientNorm,
      value: Number.isFinite(value.item() + gradientNorm) ? value.item() : Infinity,
    };
  };

  let current = evaluate(ravelTree(initial));
  if (current.value === Infinity)
    throw new NumericalError("lbfgs: the objective or its gradient is not finite at the start.");
  const trace = [current.value];
  let pairs: CurvaturePair[] = [];
  let converged = current.gradientNorm <= gradientTolerance;

  while (!converged && trace.length <= maxIterations) {
    const direction = findDirection(current.gradient, pairs);
    const start = { ...current, distance: 0, slope: dot(current.gradient, direction) };
    const evaluateOnLine = async (distance: number) => {
      await onEvaluation?.(trace.length - 1, start.value);
      try {
        const point = evaluate(add(start.x, mul(direction, distance)));
        return { ...point, distance, slope: dot(point.gradient, direction) };
      } catch (error) {
        if (error instanceof NumericalError) return { ...start, distance, value: Infinity };
        throw error;
      }
    };
    const firstDistance = pairs.length > 0 ? 1 : Math.min(1, 1 / current.gradientNorm);
    const next = await lineSearch(evaluateOnLine, start, firstDistance);
    if (next === start) {
      // Forget the curvature and try the gradient itself. If that was tried, no lower point is left.
      converged = pairs.length === 0;
      pairs = [];
      continue;
    }
    const s = sub(next.x, current.x);
    const y = sub(next.gradient, current.gradient);
    if (dot(s, y) > 0) pairs = [...pairs, { s, y, sy: dot(s, y) }].slice(-MEMORY);
    converged =
      next.gradientNorm <= gradientTolerance ||
      current.value - next.value <= valueTolerance * Math.max(1, Math.abs(next.value));
    current = next;
    trace.push(current.value);
  }
  return { params: toParams(current.x), trace, converged };
}
