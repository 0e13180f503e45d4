// Vectorisation: records a graph again with a batch axis on its inputs.
import { ShapeError } from "../errors";
import {
  bindAll,
  findDependents,
  type Graph,
  interpret,
  type Node,
  placeholder,
} from "../graph/graph";
import { formatShape } from "../tensor/shape";
import type { Tensor } from "../tensor/tensor";
import { ensureBatchAxis } from "./rules/batching";
import { type Batched, getRule, type RuleTable } from "./rules/rule";

/** The graph's outputs, each with a batch axis first. */
export function batchGraph(
  graph: Graph,
  inputs: readonly Batched[],
  size: number,
  rules: RuleTable,
): Tensor[] {
  const batchNode = (node: Node, operands: Batched[]): Batched[] => {
    if (operands.some((x) => x.batched)) {
      return getRule(rules, node).batch(node, operands, size, rules).map(markBatched);
    }
    const values = operands.map((x) => x.value);
    return bindAll(node.primitive, values, node.params).map(markUnbatched);
  };
  const outputs = interpret(graph, inputs, markUnbatched, batchNode, findDependents(graph).nodes);
  return outputs.map((y) => ensureBatchAxis(y, size));
}

export const markBatched = (value: Tensor): Batched => ({ value, batched: true });

const markUnbatched = (value: Tensor): Batched => ({ value, batched: false });

/** The length that the tensors share along their first axis. */
export function leadingLength(tensors: readonly Tensor[], operation: string): number {
  const length = tensors[0]?.shape[0];
  if (length !== undefined && tensors.every((x) => x.shape[0] === length)) return length;
  const shapes = tensors.map((x) => formatShape(x.shape)).join(", ") || "no tensors";
  throw new ShapeError(
    `${operation} needs tensors of one length along the mapped axis, but got ${shapes}.`,
  );
}

/** A placeholder for one slice of a tensor along its first axis. */
export const rowPlaceholder = ({ shape, dtype }: Tensor): Tensor =>
  placeholder({ shape: shape.slice(1), dtype });
