// Divides a graph between the device and the host, in as few turns as its dependencies allow.
import { type Graph, isPrimitive, type Node, stripBroadcast, walk } from "../../graph/graph";
import type { DeviceParams, Primitive } from "../../graph/primitives";
import type { Tensor } from "../../tensor/tensor";

/**
 * TensorFlow.js has no kernels for the factorisations, which must also stop on a bad matrix. It has
 * no float64 either, and no exact int32: WebGL keeps integers as floats.
 */
const HOST_ONLY = ["iota", "cholesky", "triangularSolve", "choleskyInverse", "eigh", "qr"] as const;

export type DevicePrimitive = Exclude<keyof DeviceParams, (typeof HOST_ONLY)[number]>;

export function runsOnDevice(node: Node): boolean {
  if (isPrimitive(node, "scan")) return walk(node.params.body).nodes.some(runsOnDevice);
  if ((HOST_ONLY as readonly Primitive[]).includes(node.primitive)) return false;
  return node.inputs[0].dtype === "float32" && node.outputs[0].dtype === "float32";
}

/** One node on the device, or without `node` all that the host can do in one turn. */
export interface Stage extends Graph {
  readonly node?: Node<DevicePrimitive>;
}

/** Element-wise kernels broadcast by themselves. */
const listOperands = (node: Node) =>
  isPrimitive(node, "map") && runsOnDevice(node) ? node.inputs.map(stripBroadcast) : node.inputs;

/** The graph's nodes in order, without the broadcasts that only element-wise kernels read. */
function findNeededNodes(graph: Graph): Node[] {
  const needed = new Set(graph.outputs);
  const nodes: Node[] = [];
  for (const node of walk(graph).nodes.reverse()) {
    if (!node.outputs.some((y) => needed.has(y))) continue;
    for (const x of listOperands(node)) needed.add(x);
    nodes.push(node);
  }
  return nodes.reverse();
}

export function schedule(graph: Graph): Stage[] {
  const nodes = findNeededNodes(graph);

  // The host has the even turns and the device the odd ones.
  const turns: Node[][] = [];
  const turnOf = new Map<Tensor, number>();
  const stageOutputs = new Set(graph.outputs);
  for (const node of nodes) {
    const ready = Math.max(0, ...listOperands(node).map((x) => turnOf.get(x) ?? 0));
    const turn = ready % 2 === Number(runsOnDevice(node)) ? ready : ready + 1;
    turns[turn] ??= [];
    turns[turn].push(node);
    for (const y of node.outputs) turnOf.set(y, turn);
    for (const x of listOperands(node)) if (turnOf.get(x) !== turn) stageOutputs.add(x);
  }

  return turns.flatMap((members, turn): Stage[] => {
    if (turn % 2 === 1) {
      return members.map((node) => ({
        node: node as Node<DevicePrimitive>,
        inputs: listOperands(node),
        outputs: node.outputs,
      }));
    }
    const isFromOutside = (x: Tensor) => turnOf.get(x) !== turn && !x.values;
    const inputs = [...new Set(members.flatMap((node) => node.inputs).filter(isFromOutside))];
    const outputs = members.flatMap((node) => node.outputs).filter((y) => stageOutputs.has(y));
    return [{ inputs, outputs }];
  });
}
