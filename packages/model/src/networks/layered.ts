import type { FloatType } from "@fsvi/tensor-core";
import { z } from "zod";
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { buildArchitecture } from "./architecture";
import { type CustomLayer, customLayerSchema, isCustomLayer } from "./custom-layer";
import { layerSchema, type LayerSpec, type ParsedLayer } from "./layer-specs";
import type { Network } from "./network";
import { wireLayers } from "./wiring";

export const dtypeOption = z.enum(["float32", "float64"]).default("float32");

/** A custom layer or its description goes one way, so that a mistake in a built-in one is reported as that. */
const anyLayerSchema = z.unknown().transform((value, context): ParsedLayer | CustomLayer => {
  const isCustom = isCustomLayer(Object(value)) || Object(value).custom === true;
  const result = (isCustom ? customLayerSchema : layerSchema).safeParse(value);
  if (result.success) return result.data;
  for (const issue of result.error.issues) context.addIssue({ ...issue });
  return z.NEVER;
});

const schema = z.strictObject({
  layers: z.array(anyLayerSchema).min(1).max(10_000),
  dtype: dtypeOption,
});

/** A network of these layers, which is saved as its `type` and `options`. */
export function createNetwork(
  type: string,
  options: { dtype: FloatType },
  layers: readonly (LayerSpec | CustomLayer)[],
): Network {
  const wired = wireLayers(layers.map((layer) => anyLayerSchema.parse(layer)));
  const specs = wired.flatMap(({ spec, name }) => (isCustomLayer(spec) ? [] : { ...spec, name }));
  const network: Network = {
    ...describeComponent("network", type, options),
    layers: specs.length === wired.length ? specs : undefined,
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
  /** In the order in which they run. Make one of a new type with `defineLayer`, from `@fsvi/model/authoring`. */
  layers: readonly (LayerSpec | CustomLayer)[];
  /** Of its weights. Defaults to `float32`. */
  dtype?: FloatType;
}): Network {
  const parsed = parseOptions("layeredNetwork", schema, options);
  return createNetwork("layered", parsed, parsed.layers);
}
