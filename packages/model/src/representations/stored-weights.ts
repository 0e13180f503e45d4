// How the network representations lay out their weights in a saved model.
import type { Shape, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { networkSchema } from "../networks/mlp";
import type { Architecture, Weights } from "../networks/network";
import { parseOptions } from "../options/parse";
import type { StoredReader } from "./representation";

export function namedWeights(prefix: string, weights: Weights): Record<string, Tensor> {
  return Object.fromEntries(
    Object.entries(weights).flatMap(([layer, { weight, bias }]) => [
      [`${prefix}.${layer}.weight`, weight],
      [`${prefix}.${layer}.bias`, bias],
    ]),
  );
}

export function readWeights(
  reader: StoredReader,
  prefix: string,
  { layers, dtype }: Architecture,
  leading: Shape = [],
): Weights {
  const entries = layers.map(({ name, inputs, outputs }) => {
    const weight = reader.tensor(`${prefix}.${name}.weight`, [...leading, inputs, outputs], dtype);
    const bias = reader.tensor(`${prefix}.${name}.bias`, [...leading, outputs], dtype);
    return [name, { weight, bias }] as const;
  });
  return Object.fromEntries(entries);
}

/** The stored settings, which are a network and those in `shape`. */
export function readNetwork<S extends z.ZodRawShape>(
  reader: StoredReader,
  shape: S,
): { architecture: Architecture; settings: z.output<z.ZodObject<S>> } {
  const { network } = parseOptions("network", z.object({ network: networkSchema }), reader.config);
  const settings = parseOptions("settings", z.object(shape), reader.config);
  return { architecture: network.build(reader.inputShape, reader.latents), settings };
}
