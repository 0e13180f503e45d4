import type { Node } from "../../graph/graph";
import type { Primitive } from "../../graph/primitives";
import { add } from "../../ops/elementwise";
import type { Tensor } from "../../tensor/tensor";

/** A tangent or cotangent. Absent means zero, which costs nothing. */
export type Delta = Tensor | undefined;

/** An operand under `vmap`. A batched one has the batch as an extra first axis. */
export interface Batched {
  readonly value: Tensor;
  readonly batched: boolean;
}

/** How a primitive behaves under each transform, in ordinary operations so that transforms nest. */
export interface Rule<P extends Primitive> {
  /** The outputs' tangents. At least one input has a tangent. */
  jvp(node: Node<P>, tangents: readonly Delta[]): Delta[];
  /** The inputs' cotangents. Those not `wanted` may be left out. */
  vjp(node: Node<P>, cotangents: readonly Delta[], wanted: readonly boolean[]): Delta[];
  /** The outputs, all batched. At least one operand is. */
  batch(node: Node<P>, operands: readonly Batched[], size: number): Tensor[];
}

export type Rules<Names extends Primitive> = { [P in Names]: Rule<P> };

export function addDeltas(...terms: Delta[]): Delta {
  return terms.reduce(
    (total, term) => (total && term ? add(total, term) : (total ?? term)),
    undefined,
  );
}
