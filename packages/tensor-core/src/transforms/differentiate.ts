// The two sweeps of automatic differentiation, over nodes that are already recorded.
import { bind, findDependents, type Graph } from "../graph/graph";
import type { Tensor } from "../tensor/tensor";
import { addDeltas, type Delta, getRule, type RuleTable } from "./rules/rule";

/**
 * `x` under a new identity to differentiate by. Other uses of `x`, such as those of an enclosing
 * derivative, are constants to this one, so nested derivatives cannot be confused.
 */
export const variable = (x: Tensor): Tensor => bind("identity", [x], {});

class Deltas extends Map<Tensor, Delta> {
  accumulate(tensors: readonly Tensor[], deltas: readonly Delta[]): void {
    tensors.forEach((x, i) => {
      if (deltas[i] && x.dtype !== "int32") this.set(x, addDeltas(this.get(x), deltas[i]));
    });
  }

  getAll(tensors: readonly Tensor[]): Delta[] {
    return tensors.map((x) => this.get(x));
  }
}

/** Forward mode: the outputs' tangents, from the inputs'. */
export function pushForward(graph: Graph, tangents: readonly Delta[], rules: RuleTable): Delta[] {
  const deltas = new Deltas();
  deltas.accumulate(graph.inputs, tangents);
  for (const node of findDependents(graph).nodes) {
    const incoming = deltas.getAll(node.inputs);
    if (!incoming.some(Boolean)) continue;
    deltas.accumulate(node.outputs, getRule(rules, node).jvp(node, incoming, rules));
  }
  return deltas.getAll(graph.outputs);
}

/** Reverse mode: the inputs' cotangents, from the outputs'. */
export function pullBack(graph: Graph, cotangents: readonly Delta[], rules: RuleTable): Delta[] {
  const { nodes, varying } = findDependents(graph);
  const deltas = new Deltas();
  deltas.accumulate(graph.outputs, cotangents);
  for (const node of nodes.reverse()) {
    const incoming = deltas.getAll(node.outputs);
    if (!incoming.some(Boolean)) continue;
    const wanted = node.inputs.map((x) => varying.has(x));
    const outgoing = getRule(rules, node).vjp(node, incoming, wanted, rules);
    deltas.accumulate(
      node.inputs,
      outgoing.map((g, i) => (wanted[i] ? g : undefined)),
    );
  }
  return deltas.getAll(graph.inputs);
}
