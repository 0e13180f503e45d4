// Operations only ever record nodes. The outermost one then runs all that was recorded as a single
// program, so eager code, transforms and jit share one path to the device.
import type { Executable } from "../devices/device";
import { currentDevice } from "../devices/select";
import { TraceError } from "../errors";
import { shareState } from "../shared-state";
import { allocate } from "../tensor/dtype";
import { countElements, type Spec } from "../tensor/shape";
import { requireValues, Tensor } from "../tensor/tensor";
import { replaceLeaves, treeLeaves } from "../tensor/tree";
import { computeNodeKey, type Graph, interpret, isPrimitive, type Node, walk } from "./graph";
import { Lru } from "./lru";
import { simplify } from "./simplify";

/** Shared, so that the operations of one copy record nodes while another copy is tracing. */
const tracing = shareState("tracing", { depth: 0 });

export const isTracing = (): boolean => tracing.depth > 0;

/** Calls `f`, recording its operations as nodes without computing them. */
export function trace<T>(f: () => T): T {
  tracing.depth++;
  try {
    return f();
  } finally {
    tracing.depth--;
  }
}

/** Calls `f`, and computes its results unless an outer trace will. */
export function traceAndRun<T>(f: () => T): T {
  if (isTracing()) return f();
  const result = trace(f);
  const pending = treeLeaves(result).filter((x) => !x.values);
  const computed = pending.length > 0 ? evaluate(pending) : [];
  let next = 0;
  return replaceLeaves(
    result,
    treeLeaves(result).map((x) => (x.values ? x : computed[next++])),
  );
}

export function compile(graph: Graph): Executable {
  rejectEscapedTensors(walk(graph).leaves);
  return currentDevice().compile(simplify(graph));
}

/** Runs a compiled program into new tensors with the given shapes and dtypes. */
export function runExecutable(
  executable: Executable,
  inputs: readonly Tensor[],
  outputs: readonly Spec[],
): Tensor[] {
  const results = outputs.map(allocateLike);
  executable.run(inputs.map(requireValues), results.map(requireValues));
  return results;
}

export function allocateLike({ shape, dtype }: Spec): Tensor {
  return new Tensor(shape, dtype, allocate(dtype, countElements(shape)));
}

function rejectEscapedTensors(leaves: readonly Tensor[]): void {
  if (leaves.every((x) => x.values)) return;
  throw new TraceError(
    "A tensor from inside a transform was used after the transform ended. Return it instead.",
  );
}

const programCache = new Lru<Executable>(512);

/** Computes traced tensors, reusing the program of an earlier graph with the same structure. */
function evaluate(outputs: readonly Tensor[]): Tensor[] {
  const { nodes, leaves } = walk({ inputs: [], outputs });
  rejectEscapedTensors(leaves);
  const graph = { inputs: leaves, outputs };
  // A loop is keyed by its node's id, so its program would never be found again.
  if (nodes.some((node) => isPrimitive(node, "scan")))
    return runExecutable(compile(graph), leaves, outputs);

  const key = computeGraphKey(graph, nodes);
  const executable = programCache.get(key) ?? programCache.set(key, compile(graph));
  return runExecutable(executable, leaves, outputs);
}

/** A string that is equal for two graphs when one program on the current device serves both. */
function computeGraphKey(graph: Graph, nodes: readonly Node[]): string {
  const parts = [currentDevice().id, ...graph.inputs.map((x) => x.dtype + x.shape)];
  const results = interpret(
    graph,
    graph.inputs.map((_, i) => `${i}`),
    String,
    (node, operands) => {
      const position = parts.push(computeNodeKey(node) + operands);
      return node.outputs.map((_, i) => `${position}.${i}`);
    },
    nodes,
  );
  return `${parts.join(";")}>${results}`;
}
