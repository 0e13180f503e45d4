import { bind } from "../../graph/graph";
import type { Adjoint } from "../../graph/primitives";
import { stopGradient } from "../../ops/elementwise";
import { zerosLike } from "../../ops/filled";
import type { Tensor } from "../../tensor/tensor";
import { pullBack, variable } from "../differentiate";
import { vmap } from "../vmap";
import { withBatch } from "./batching";
import type { Rules } from "./rules";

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
    jvp({ inputs: [, ...inputs], outputs: [y], params }, [, ...tangents]) {
      const cotangent = variable(zerosLike(y));
      return pullBack(
        { inputs: [cotangent], outputs: params.adjoint(inputs, y, cotangent) },
        tangents,
      );
    },
    vjp: ({ inputs: [, ...inputs], outputs: [y], params }, [g]) =>
      g ? [undefined, ...params.adjoint(inputs, y, g)] : [],
    batch({ params }, [y, ...operands], size) {
      const adjoint: Adjoint = vmap((inputs: readonly Tensor[], output: Tensor, g: Tensor) =>
        params.adjoint(inputs, output, g),
      );
      return [
        bind(
          "customAdjoint",
          [y, ...operands].map((x) => withBatch(x, size)),
          { adjoint },
        ),
      ];
    },
  },
};
