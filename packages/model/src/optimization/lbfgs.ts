import {
  abs,
  add,
  cast,
  concat,
  jit,
  matmul,
  max,
  mul,
  neg,
  NumericalError,
  reshape,
  slice,
  sub,
  type Tensor,
  treeLeaves,
  treeMap,
  valueAndGrad,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { count, parseOptions, positive } from "../options/parse";
import { lineSearch } from "./line-search";

/** Options of {@link lbfgs}. */
export interface LbfgsOptions {
  /** Defaults to 200. */
  maxIterations?: number;
  /** It has converged when no entry of the gradient exceeds this. Defaults to 1e-6. */
  gradientTolerance?: number;
  /** Or when a step gains less than this times max(1, |value|). Defaults to 1e-12. */
  valueTolerance?: number;
  /** Awaited before each evaluation after the first, with the best value so far. It may throw to stop. */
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
  maxIterations: count.default(200),
  gradientTolerance: positive.default(1e-6),
  valueTolerance: z.number().min(0).default(1e-12),
});

const MEMORY = 20;

const dot = (a: Tensor, b: Tensor) => matmul(a, b).item();

/** −H g by the two-loop recursion, where H is the inverse Hessian that the pairs imply. */
function descent(gradient: Tensor, pairs: readonly { s: Tensor; y: Tensor; sy: number }[]): Tensor {
  let q = neg(gradient);
  const weights = pairs
    .toReversed()
    .map(({ s, y, sy }) => {
      const weight = dot(s, q) / sy;
      q = sub(q, mul(y, weight));
      return weight;
    })
    .reverse();
  const last = pairs.at(-1);
  if (last) q = mul(q, last.sy / dot(last.y, last.y));
  return pairs.reduce((r, { s, y, sy }, i) => add(r, mul(s, weights[i] - dot(y, r) / sy)), q);
}

/**
 * Minimises a smooth, deterministic function of a tree of tensors by limited-memory BFGS (Liu and
 * Nocedal, 1989). A trial point at which the objective is not finite, or cannot factor a matrix,
 * only shortens the step.
 *
 * @param options - `solveInner` runs untraced before each evaluation, and the objective gets its tensors as constants.
 */
export async function lbfgs<Params, Inner = undefined>(
  objective: (params: Params, inner: Inner) => Tensor,
  initial: Params,
  options: LbfgsOptions & { solveInner?: (params: Params) => Inner } = {},
): Promise<LbfgsResult<Params>> {
  const { onEvaluation, solveInner, ...limits } = options;
  const { maxIterations, gradientTolerance, valueTolerance } = parseOptions(
    "lbfgs",
    schema,
    limits,
  );
  const unflatten = (x: Tensor): Params => {
    let end = 0;
    return treeMap(
      (leaf) => cast(reshape(slice(x, end, (end += leaf.size)), leaf.shape), leaf.dtype),
      initial,
    );
  };
  const compiled = jit(valueAndGrad((x: Tensor, inner: Inner) => objective(unflatten(x), inner)));
  const evaluate = (x: Tensor) => {
    const [value, gradient] = compiled(x, solveInner?.(unflatten(x)) as Inner);
    const steepest = max(abs(gradient)).item();
    return {
      x,
      gradient,
      steepest,
      value: Number.isFinite(value.item() + steepest) ? value.item() : Infinity,
    };
  };

  let here = evaluate(
    concat(treeLeaves(initial).map((leaf) => cast(reshape(leaf, [-1]), "float64"))),
  );
  if (here.value === Infinity)
    throw new NumericalError("lbfgs: the objective or its gradient is not finite at the start.");
  const trace = [here.value];
  let pairs: { s: Tensor; y: Tensor; sy: number }[] = [];
  let converged = here.steepest <= gradientTolerance;

  while (!converged && trace.length <= maxIterations) {
    const direction = descent(here.gradient, pairs);
    const start = { ...here, distance: 0, slope: dot(here.gradient, direction) };
    const at = async (distance: number) => {
      await onEvaluation?.(trace.length - 1, start.value);
      try {
        const point = evaluate(add(start.x, mul(direction, distance)));
        return { ...point, distance, slope: dot(point.gradient, direction) };
      } catch (error) {
        if (error instanceof NumericalError) return { ...start, distance, value: Infinity };
        throw error;
      }
    };
    const next = await lineSearch(at, start, pairs.length > 0 ? 1 : Math.min(1, 1 / here.steepest));
    if (next === start) {
      converged = pairs.length === 0;
      pairs = [];
      continue;
    }
    const s = sub(next.x, here.x);
    const y = sub(next.gradient, here.gradient);
    if (dot(s, y) > 0) pairs = [...pairs, { s, y, sy: dot(s, y) }].slice(-MEMORY);
    converged =
      next.steepest <= gradientTolerance ||
      here.value - next.value <= valueTolerance * Math.max(1, Math.abs(next.value));
    trace.push((here = next).value);
  }
  return { params: unflatten(here.x), trace, converged };
}
