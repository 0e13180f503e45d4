import { ShapeError } from "../errors";
import { staged } from "../graph/execute";
import { bindAll, dependents, type Graph, interpret, type Node, placeholder } from "../graph/graph";
import { moveAxis } from "../ops/shaping";
import { show } from "../tensor/shape";
import type { Tensor } from "../tensor/tensor";
import { treeLeaves, treeMap, withLeaves } from "../tensor/tree";
import { ruleOf } from "./rules";
import { withBatch } from "./rules/batching";
import type { Batched } from "./rules/rules";

/** The graph's outputs, each with a batch axis first. */
export function batchGraph(graph: Graph, inputs: readonly Batched[], size: number): Tensor[] {
  const rule = (node: Node, operands: Batched[]): Batched[] => {
    const batched = operands.some((x) => x.batched);
    const results = batched
      ? ruleOf(node).batch(node, operands, size)
      : bindAll(
          node.primitive,
          operands.map((x) => x.value),
          node.params,
        );
    return results.map((value) => ({ value, batched }));
  };
  const outputs = interpret(
    graph,
    inputs,
    (value) => ({ value, batched: false }),
    rule,
    dependents(graph).nodes,
  );
  return outputs.map((y) => withBatch(y, size));
}

/** The length that the tensors share along their first axis. */
export function leadingLength(tensors: readonly Tensor[], operation: string): number {
  const length = tensors[0]?.shape[0];
  if (length !== undefined && tensors.every((x) => x.shape[0] === length)) return length;
  const shapes = tensors.map((x) => show(x.shape)).join(", ") || "no tensors";
  throw new ShapeError(
    `${operation} needs tensors of one length along the mapped axis, but got ${shapes}.`,
  );
}

export const rowOf = ({ shape, dtype }: Tensor): Tensor =>
  placeholder({ shape: shape.slice(1), dtype });

/**
 * Turns a function of one example into one of a batch, without a loop. Results have the batch as
 * their first axis.
 *
 * @param axes - For each argument, the axis to map over, or `null` to pass it whole. The default is 0.
 */
export function vmap<Args extends unknown[], Y>(
  f: (...args: Args) => Y,
  axes?: readonly (number | null)[],
): (...args: Args) => Y {
  return (...args) =>
    staged(() => {
      if (axes && axes.length !== args.length) {
        throw new ShapeError(`vmap has ${axes.length} axes for ${args.length} arguments.`);
      }
      const [batches, inputs]: Tensor[][] = [[], []];
      const examples = args.map((arg, i) => {
        const axis = axes ? axes[i] : 0;
        if (axis === null) return arg;
        return treeMap((x) => {
          batches.push(moveAxis(x, axis, 0));
          inputs.push(rowOf(batches[inputs.length]));
          return inputs[inputs.length - 1];
        }, arg);
      });
      const size = leadingLength(batches, "vmap");
      const y = f(...(examples as Args));
      const operands = batches.map((value) => ({ value, batched: true }));
      return withLeaves(y, batchGraph({ inputs, outputs: treeLeaves(y) }, operands, size));
    });
}
