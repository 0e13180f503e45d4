import { DTypeError, ShapeError } from "../errors";
import { trace, traceAndRun } from "../graph/execute";
import type { Graph } from "../graph/graph";
import { zerosLike } from "../ops/filled";
import { scalar } from "../tensor/create";
import { formatSpec } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { flattenMatching, replaceLeaves, treeLeaves, treeMap } from "../tensor/tree";
import { pullBack, pushForward, variable } from "./differentiate";
import { RULES } from "./rules";
import type { Delta } from "./rules/rule";

/** Traces `f` on fresh variables in place of the tensors of `x`. */
function traceOnVariables<X, Y>(f: (x: X) => Y, x: X): { y: Y; graph: Graph } {
  const leaves = treeLeaves(x);
  // An object with no tensors is a model with no parameters. Anything else without one is a mistake.
  const isObject = typeof x === "object" && x !== null && !Array.isArray(x);
  if (leaves.length === 0 && !isObject)
    checkTensor(x, "The argument to differentiate with respect to");
  if (leaves.some((leaf) => leaf.dtype === "int32")) {
    throw new DTypeError(
      "A derivative cannot be taken with respect to an int32 tensor. Pass it separately, or cast it.",
    );
  }
  return trace(() => {
    const variables = treeMap(variable, x);
    const y = f(variables);
    return { y, graph: { inputs: treeLeaves(variables), outputs: treeLeaves(y) } };
  });
}

/** A tree like `tree` that holds the deltas, with zeros for absent ones. */
function unflattenDeltas<T>(tree: T, deltas: readonly Delta[]): T {
  return replaceLeaves(
    tree,
    treeLeaves(tree).map((leaf, i) => deltas[i] ?? zerosLike(leaf)),
  );
}

/**
 * Forward mode: `f(x)` and its derivative along `tangent`. Here and in the other transforms, `x`
 * and the result are tensors, or arrays and plain objects of them.
 */
export function jvp<X, Y>(f: (x: X) => Y, x: X, tangent: X): [value: Y, tangent: Y] {
  return traceAndRun(() => {
    const { y, graph } = traceOnVariables(f, x);
    const tangents = flattenMatching(x, tangent, "The tangent");
    return [y, unflattenDeltas(y, pushForward(graph, tangents, RULES))];
  });
}

/** Reverse mode: `f(x)`, and a function from a cotangent of the result to one of `x`. */
export function vjp<X, Y>(f: (x: X) => Y, x: X): [value: Y, pullback: (cotangent: Y) => X] {
  const { y, graph } = traceOnVariables(f, x);
  const pullback = (cotangent: Y) =>
    traceAndRun(() => {
      const cotangents = flattenMatching(y, cotangent, "The cotangent");
      return unflattenDeltas(x, pullBack(graph, cotangents, RULES));
    });
  return [traceAndRun(() => y), pullback];
}

/** Turns a function with a scalar result into one that also gives its gradient in the first argument. */
export function valueAndGrad<X, Rest extends unknown[]>(
  f: (x: X, ...rest: Rest) => Tensor,
): (x: X, ...rest: Rest) => [value: Tensor, gradient: X] {
  return (x, ...rest) =>
    traceAndRun(() => {
      const [y, pullback] = vjp((variables: X) => f(variables, ...rest), x);
      if (checkTensor(y, "The result to differentiate").rank > 0 || y.dtype === "int32") {
        throw new ShapeError(
          `A gradient needs a floating-point scalar, not ${formatSpec(y)}. Sum it, or use vjp.`,
        );
      }
      return [y, pullback(scalar(1, y.dtype))];
    });
}

/** Turns a function with a scalar result into its gradient in the first argument. */
export function grad<Rest extends unknown[]>(
  f: (x: Tensor, ...rest: Rest) => Tensor,
): (x: Tensor, ...rest: Rest) => Tensor;
/** The same, with respect to tensors in arrays and plain objects. */
export function grad<X, Rest extends unknown[]>(
  f: (x: X, ...rest: Rest) => Tensor,
): (x: X, ...rest: Rest) => X;
export function grad<X, Rest extends unknown[]>(
  f: (x: X, ...rest: Rest) => Tensor,
): (x: X, ...rest: Rest) => X {
  return (x, ...rest) => traceAndRun(() => valueAndGrad(f)(x, ...rest)[1]);
}
