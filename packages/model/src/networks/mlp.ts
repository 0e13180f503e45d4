import type { FloatType } from "@fsvi/tensor-core";
import { z } from "zod";
import { parseOptions } from "../options/parse";
import { type Activation, activationSchema } from "./activations";
import type { LayerSpec } from "./layer-specs";
import { dtypeOption, createNetwork } from "./layered";
import type { Network } from "./network";

/** Options of {@link mlp}. */
export interface MlpOptions {
  /** The width of each hidden layer; none gives a linear model. Defaults to `[50, 50]`. */
  hidden?: readonly number[];
  /** Of the hidden layers. Defaults to `silu`, x · sigmoid(x): smooth like `tanh`, and it keeps a trend going like `relu`. */
  activation?: Activation;
  /** Of its weights. Defaults to `float32`. */
  dtype?: FloatType;
}

const schema = z.strictObject({
  hidden: z.array(z.int().positive()).default([50, 50]),
  activation: activationSchema.default("silu"),
  dtype: dtypeOption,
});

export function listDenseLayers({
  hidden,
  activation,
}: {
  hidden: number[];
  activation: Activation;
}): LayerSpec[] {
  return [
    { type: "flatten" },
    ...hidden.map((units) => ({ type: "dense" as const, units, activation })),
    { type: "dense" },
  ];
}

/** A dense network with a linear last layer. It flattens images, and starts as a {@link layeredNetwork} does. */
export function mlp(options?: MlpOptions): Network {
  const parsed = parseOptions("mlp", schema, options);
  return createNetwork("mlp", parsed, listDenseLayers(parsed));
}
