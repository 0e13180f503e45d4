import { bind } from "../../graph/graph";
import type { Adjoint } from "../../graph/primitives";
import { stopGradient } from "../../ops/elementwise";
import { zerosLike } from "../../ops/filled";
import { batchGraph, markBatched, rowPlaceholder } from "../batch";
import { pullBack, variable } from "../differentiate";
import { ensureBatchAxis } from "./batching";
import type { Rules } from "./rule";

export const markerRules: Rules<"identity" | "stopGradient" | "customAdjoint"> = {
  identity: {
    jvp: (_, [d]) => [d],
    vjp: (_, [g]) => [g],
    batch: (_, [{ value }]) => [value],
  },
  stopGradient: {
    jvp: () => [],
    vjp: () => [],
    batch: (_, [{ value }]) => [stopGradient(value)],
  },
  customAdjoint: {
    // The adjoint is linear in the cotangent, and the adjoint of that is the forward derivative.
    jvp({ inputs: [, ...inputs], outputs: [y], params }, [, ...tangents], rules) {
      const cotangent = variable(zerosLike(y));
      const adjointGraph = { inputs: [cotangent], outputs: params.adjoint(inputs, y, cotangent) };
      return pullBack(adjointGraph, tangents, rules);
    },
    vjp: ({ inputs: [, ...inputs], outputs: [y], params }, [g]) =>
      g ? [undefined, ...params.adjoint(inputs, y, g)] : [],
    batch({ params }, operands, size, rules) {
      const adjoint: Adjoint = (inputs, output, cotangent) => {
        const batches = [output, cotangent, ...inputs];
        const examples = batches.map(rowPlaceholder);
        const [y, g, ...xs] = examples;
        const graph = { inputs: examples, outputs: params.adjoint(xs, y, g) };
        return batchGraph(graph, batches.map(markBatched), size, rules);
      };
      const batches = operands.map((x) => ensureBatchAxis(x, size));
      return [bind("customAdjoint", batches, { adjoint })];
    },
  },
};
