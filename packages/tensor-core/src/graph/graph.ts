// A traced tensor points at the node that computes it, and that node at its operands. A function
// is then no more than its inputs and outputs, and every transform is a walk between the two.
import { shareState } from "../shared-state";
import { checkShape, formatSpec, type Spec } from "../tensor/shape";
import { Tensor } from "../tensor/tensor";
import type { Graph, Params, Primitive } from "./primitives";
import { shapeRules } from "./shape-rules";

export interface Node<P extends Primitive = Primitive> {
  /** Increases with each node recorded, so sorting by it gives a topological order. */
  readonly id: number;
  readonly primitive: P;
  readonly params: Params[P];
  readonly inputs: readonly Tensor[];
  readonly outputs: readonly Tensor[];
}

export type { Graph };

/** Shared, so that ids put the nodes of all copies in one order. */
const nodeIds = shareState("nodeIds", { next: 0 });

/** The node that computes a traced tensor. */
export const getProducer = (x: Tensor): Node | undefined => x.node as Node | undefined;

/** Records a primitive and returns its results. */
export function bindAll<P extends Primitive>(
  primitive: P,
  inputs: readonly Tensor[],
  params: Params[P],
): Tensor[] {
  const outputs: Tensor[] = [];
  const node = { id: nodeIds.next++, primitive, params, inputs, outputs };
  for (const { shape, dtype } of shapeRules[primitive](inputs, params)) {
    outputs.push(new Tensor(checkShape(shape), dtype, undefined, node));
  }
  return outputs;
}

/** Records a primitive and returns its first result. */
export function bind<P extends Primitive>(
  primitive: P,
  inputs: readonly Tensor[],
  params: Params[P],
): Tensor {
  return bindAll(primitive, inputs, params)[0];
}

/** A traced tensor with no producer, which stands for an input of a graph. */
export const placeholder = ({ shape, dtype }: Spec): Tensor => new Tensor(shape, dtype);

export function isPrimitive<P extends Primitive>(
  node: Node | undefined,
  primitive: P,
): node is Node<P> {
  return node?.primitive === primitive;
}

/** The operand of `x` if it is a broadcast, and otherwise `x` itself. */
export function stripBroadcast(x: Tensor): Tensor {
  const node = getProducer(x);
  return isPrimitive(node, "broadcast") ? node.inputs[0] : x;
}

/**
 * The nodes that the outputs need, in topological order, and the leaves other than the inputs at
 * which the search stopped. It also stops at nodes with an id below `since`.
 */
export function walk({ inputs, outputs }: Graph, since = 0): { nodes: Node[]; leaves: Tensor[] } {
  const stops = new Set(inputs);
  const nodes = new Set<Node>();
  const leaves = new Set<Tensor>();
  const pending = [...outputs];
  while (pending.length > 0) {
    const x = pending.pop() as Tensor;
    if (stops.has(x)) continue;
    const node = getProducer(x);
    if (!node || node.id < since) leaves.add(x);
    else if (!nodes.has(node)) {
      nodes.add(node);
      pending.push(...node.inputs);
    }
  }
  return { nodes: [...nodes].sort((a, b) => a.id - b.id), leaves: [...leaves] };
}

/** The nodes on a path from the inputs to the outputs, and every tensor that depends on the inputs. */
export function findDependents(graph: Graph): { nodes: Node[]; varying: Set<Tensor> } {
  const varying = new Set(graph.inputs);
  const since = graph.inputs.reduce((id, x) => Math.min(id, getProducer(x)?.id ?? 0), Infinity);
  const nodes = walk(graph, since).nodes.filter((node) => {
    if (!node.inputs.some((x) => varying.has(x))) return false;
    for (const y of node.outputs) varying.add(y);
    return true;
  });
  return { nodes, varying };
}

/** Runs `rule` on each node in order, feeding it what it returned for the node's operands. */
export function interpret<V>(
  graph: Graph,
  args: readonly V[],
  leaf: (x: Tensor) => V,
  rule: (node: Node, operands: V[]) => readonly V[],
  nodes: readonly Node[] = walk(graph).nodes,
): V[] {
  const values = new Map(graph.inputs.map((x, i) => [x, args[i]]));
  const read = (x: Tensor): V => {
    if (!values.has(x)) values.set(x, leaf(x));
    return values.get(x) as V;
  };
  for (const node of nodes) {
    const results = rule(node, node.inputs.map(read));
    node.outputs.forEach((y, i) => values.set(y, results[i]));
  }
  return graph.outputs.map(read);
}

/** Records the graph again on other arguments. */
export function replay(graph: Graph, args: readonly Tensor[]): Tensor[] {
  return interpret(
    graph,
    args,
    (x) => x,
    (node, operands) => bindAll(node.primitive, operands, node.params),
  );
}

/** A string that is equal for two nodes with the same primitive and parameters. */
export function computeNodeKey(node: Node): string {
  return isPrimitive(node, "scan")
    ? `scan#${node.id}`
    : node.primitive + JSON.stringify(node.params);
}

/** The name of a node in a profile: its operation and shapes. */
export function formatLabel(node: Node): string {
  const { op, result } = node.params as { op?: string; result?: string };
  const name = isPrimitive(node, "map")
    ? op
    : [node.primitive, op ?? result].filter(Boolean).join(" ");
  const tensors = node.inputs.length > 0 ? node.inputs : node.outputs;
  return `${name} ${tensors.map(formatSpec).join(" ")}`;
}
