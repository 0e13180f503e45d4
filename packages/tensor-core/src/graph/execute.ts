// Operations only ever record nodes. The outermost one then runs all that was recorded as a single
// program, so eager code, transforms and jit share one path to the device.
import type { Executable } from "../devices/device";
import { currentDevice } from "../devices/select";
import { TraceError } from "../errors";
import { shareState } from "../shared-state";
import { allocate } from "../tensor/dtype";
import { sizeOf, type Spec } from "../tensor/shape";
import { Tensor, valuesOf } from "../tensor/tensor";
import { treeLeaves, withLeaves } from "../tensor/tree";
import { describeNode, type Graph, interpret, is, walk } from "./graph";
import { Lru } from "./lru";
import { simplify } from "./simplify";

/** Shared, so that the operations of one copy record nodes while another copy is tracing. */
const tracing = shareState("tracing", { depth: 0 });

export const isTracing = (): boolean => tracing.depth > 0;

/** Calls `f` and leaves its results as nodes. */
export function traced<T>(f: () => T): T {
  tracing.depth++;
  try {
    return f();
  } finally {
    tracing.depth--;
  }
}

/** Calls `f`, and computes its results unless an outer trace will. */
export function staged<T>(f: () => T): T {
  if (isTracing()) return f();
  const result = traced(f);
  const pending = treeLeaves(result).filter((x) => !x.values);
  const computed = pending.length > 0 ? evaluate(pending) : [];
  let next = 0;
  return withLeaves(
    result,
    treeLeaves(result).map((x) => (x.values ? x : computed[next++])),
  );
}

export function compile(graph: Graph): Executable {
  requireValues(walk(graph).leaves);
  return currentDevice().compile(simplify(graph));
}

export function run(
  executable: Executable,
  inputs: readonly Tensor[],
  outputs: readonly Spec[],
): Tensor[] {
  const results = outputs.map(emptyLike);
  executable.run(inputs.map(valuesOf), results.map(valuesOf));
  return results;
}

export function emptyLike({ shape, dtype }: Spec): Tensor {
  return new Tensor(shape, dtype, allocate(dtype, sizeOf(shape)));
}

function requireValues(leaves: readonly Tensor[]): void {
  if (leaves.every((x) => x.values)) return;
  throw new TraceError(
    "A tensor from inside a transform was used after the transform ended. Return it instead.",
  );
}

const recent = new Lru<Executable>(512);

function evaluate(outputs: readonly Tensor[]): Tensor[] {
  const { nodes, leaves } = walk({ inputs: [], outputs });
  requireValues(leaves);
  const graph = { inputs: leaves, outputs };
  if (nodes.some((node) => is(node, "scan"))) return run(compile(graph), leaves, outputs);

  const parts = [currentDevice().id, ...leaves.map((x) => x.dtype + x.shape)];
  const results = interpret(
    graph,
    leaves.map((_, i) => `${i}`),
    String,
    (node, operands) => {
      const position = parts.push(describeNode(node) + operands);
      return node.outputs.map((_, i) => `${position}.${i}`);
    },
    nodes,
  );
  const key = `${parts.join(";")}>${results}`;
  return run(recent.get(key) ?? recent.set(key, compile(graph)), leaves, outputs);
}
