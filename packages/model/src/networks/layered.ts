import type { FloatType } from "@fsvi/tensor-core";
import { z } from "zod";
import { component } from "../options/component";
import { parseOptions } from "../options/parse";
import { buildArchitecture } from "./architecture";
import { layerSchema, type LayerSpec } from "./layer-specs";
import type { Network } from "./network";
import { wire } from "./wiring";

export const dtypeOption = z.enum(["float32", "float64"]).default("float32");

const schema = z.strictObject({
  layers: z.array(layerSchema).min(1).max(10_000),
  dtype: dtypeOption,
});

/** A network of these layers, which is saved as its `type` and `options`. */
export function networkOf(
  type: string,
  options: { dtype: FloatType },
  layers: readonly LayerSpec[],
): Network {
  const wired = wire(layers.map((layer) => layerSchema.parse(layer)));
  const network: Network = {
    ...component("network", type, options),
    layers: wired.map(({ spec, name }) => ({ ...spec, name })),
    build: (inputShape, outputs) =>
      buildArchitecture(network, wired, { inputShape, outputs, dtype: options.dtype }),
  };
  return network;
}

/**
 * A network of your own design. Each layer reads the one before it, or the layers that its `inputs`
 * name; `"input"` is the data. A dense layer without `units` has as many as the problem needs.
 *
 * Weights start with variance 1 / inputs, doubled after a rectifier (He et al., 2015), and biases
 * uniform within ±1 / √inputs.
 */
export function layeredNetwork(options: {
  layers: readonly LayerSpec[];
  dtype?: FloatType;
}): Network {
  const parsed = parseOptions("layeredNetwork", schema, options);
  return networkOf("layered", parsed, parsed.layers);
}
