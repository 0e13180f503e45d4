// How the network representations lay out their weights in a saved model.
import type { Shape, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Architecture, biasShape, type Statistics, type Weights } from "../networks/network";
import { networkSchema } from "../networks/schema";
import { parseOptions } from "../options/parse";
import type { StoredReader } from "./representation";

export function namedWeights(prefix: string, layers: Weights | Statistics): Record<string, Tensor> {
  return Object.fromEntries(
    Object.entries(layers).flatMap(([layer, parts]) =>
      Object.entries(parts as Record<string, Tensor>).map(([part, x]) => [
        `${prefix}.${layer}.${part}`,
        x,
      ]),
    ),
  );
}

export function readWeights(
  reader: StoredReader,
  prefix: string,
  { layers, dtype }: Architecture,
  leading: Shape = [],
): Weights {
  const entries = layers.map((layer) => {
    const read = (part: string, shape: Shape) =>
      reader.tensor(`${prefix}.${layer.name}.${part}`, [...leading, ...shape], dtype);
    return [
      layer.name,
      { weight: read("weight", layer.weightShape), bias: read("bias", biasShape(layer)) },
    ] as const;
  });
  return Object.fromEntries(entries);
}

export function readStatistics(
  reader: StoredReader,
  { statistics, dtype }: Architecture,
  leading: Shape = [],
): Statistics {
  const entries = Object.entries(statistics).map(([layer, { mean }]) => {
    const read = (part: string) =>
      reader.tensor(`statistics.${layer}.${part}`, [...leading, ...mean.shape], dtype);
    return [layer, { mean: read("mean"), variance: read("variance") }] as const;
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
