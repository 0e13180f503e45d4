import type { ElementwiseOp } from "../../graph/elementwise";
import type { Node } from "../../graph/graph";
import {
  add,
  cast,
  cos,
  div,
  equal,
  exp,
  less,
  log,
  mul,
  neg,
  pow,
  sign,
  sin,
  square,
  sub,
  where,
} from "../../ops/elementwise";
import type { Tensor } from "../../tensor/tensor";
import { batchLeading } from "./batching";
import { addDeltas, type Rules } from "./rule";

/** `d` times the partial derivative in one operand. It serves both directions of differentiation. */
type PartialDerivative = (d: Tensor, operands: readonly Tensor[], y: Tensor) => Tensor;

const identity: PartialDerivative = (d) => d;

const partials: Record<ElementwiseOp, readonly (PartialDerivative | undefined)[]> = {
  neg: [neg],
  abs: [(d, [x]) => mul(d, sign(x))],
  sqrt: [(d, _, y) => div(mul(d, 0.5), y)],
  exp: [(d, _, y) => mul(d, y)],
  expm1: [(d, [x]) => mul(d, exp(x))],
  log: [(d, [x]) => div(d, x)],
  log1p: [(d, [x]) => div(d, add(x, 1))],
  tanh: [(d, _, y) => mul(d, sub(1, square(y)))],
  sin: [(d, [x]) => mul(d, cos(x))],
  cos: [(d, [x]) => neg(mul(d, sin(x)))],
  add: [identity, identity],
  sub: [identity, neg],
  mul: [(d, [, b]) => mul(d, b), (d, [a]) => mul(d, a)],
  div: [(d, [, b]) => div(d, b), (d, [, b], y) => neg(mul(div(d, b), y))],
  pow: [
    // Both guards avoid 0 × ∞ at a = 0.
    (d, [a, b]) => mul(d, mul(b, pow(a, where(mul(equal(a, 0), equal(b, 0)), 1, sub(b, 1))))),
    (d, [a], y) => mul(d, mul(y, log(where(equal(a, 0), 1, a)))),
  ],
  // Comparing with the result lets the operand be freed, or never stored.
  maximum: [(d, [, b], y) => where(less(b, y), d, 0), (d, [, b], y) => where(less(b, y), 0, d)],
  minimum: [(d, [, b], y) => where(less(y, b), d, 0), (d, [, b], y) => where(less(y, b), 0, d)],
  where: [undefined, (d, [c]) => where(c, d, 0), (d, [c]) => where(c, 0, d)],
  float32: [identity],
  float64: [identity],
  int32: [],
  sign: [],
  floor: [],
  equal: [],
  less: [],
  lessEqual: [],
  shiftRight: [],
  threefry: [],
};

/** The chain rule through one operand, in the dtype of `like`. Absent where the result is zero. */
function applyChainRule(
  { params, inputs, outputs: [y] }: Node<"map">,
  operand: number,
  d: Tensor | undefined,
  like: Tensor,
): Tensor | undefined {
  const partial = partials[params.op][operand];
  if (!d || !partial) return undefined;
  return cast(partial(d, inputs, y), like.dtype);
}

export const elementwiseRules: Rules<"map"> = {
  map: {
    jvp: (node, tangents) => [
      addDeltas(...tangents.map((d, i) => applyChainRule(node, i, d, node.outputs[0]))),
    ],
    vjp: (node, [g], wanted) =>
      node.inputs.map((x, i) => (wanted[i] ? applyChainRule(node, i, g, x) : undefined)),
    batch: batchLeading,
  },
};
