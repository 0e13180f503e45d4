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

/**
 * How a primitive behaves under each transform, written in ordinary operations so that transforms
 * nest. Each method also gets the table of all rules, with which to transform a nested graph.
 */
export interface Rule<P extends Primitive> {
  /** The outputs' tangents. At least one input has a tangent. */
  jvp(node: Node<P>, tangents: readonly Delta[], rules: RuleTable): Delta[];
  /** The inputs' cotangents. Those not `wanted` may be left out. */
  vjp(
    node: Node<P>,
    cotangents: readonly Delta[],
    wanted: readonly boolean[],
    rules: RuleTable,
  ): Delta[];
  /** The outputs, all batched. At least one operand is batched. */
  batch(node: Node<P>, operands: readonly Batched[], size: number, rules: RuleTable): Tensor[];
}

export type Rules<Names extends Primitive> = { [P in Names]: Rule<P> };

/** The rules of every primitive. */
export type RuleTable = Rules<Primitive>;

export function getRule<P extends Primitive>(rules: RuleTable, node: Node<P>): Rule<P> {
  return rules[node.primitive];
}

/** The sum of the terms that are present, or absent if none is. */
export function addDeltas(...terms: Delta[]): Delta {
  let total: Delta;
  for (const term of terms) {
    if (term) total = total ? add(total, term) : term;
  }
  return total;
}
