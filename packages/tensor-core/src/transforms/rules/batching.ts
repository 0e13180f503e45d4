import { bindAll, type Node } from "../../graph/graph";
import { broadcastTo } from "../../ops/shaping";
import type { Tensor } from "../../tensor/tensor";
import type { Batched } from "./rule";

/** The operand with a batch axis, which for an unbatched one is a free broadcast. */
export function ensureBatchAxis({ value, batched }: Batched, size: number): Tensor {
  return batched ? value : broadcastTo(value, [size, ...value.shape]);
}

/** The batching rule of a primitive that already treats leading axes alike. */
export function batchLeading(node: Node, operands: readonly Batched[], size: number): Tensor[] {
  const batches = operands.map((x) => ensureBatchAxis(x, size));
  return bindAll(node.primitive, batches, node.params);
}
