// How the representations of networks are laid out in a saved model.
import type { Shape } from "@fsvi/tensor-core";
import { z } from "zod";
import {
  type Architecture,
  biasShape,
  type Layer,
  type Statistics,
  type Weights,
} from "../networks/network";
import { networkSchema } from "../networks/schema";
import { parseOptions } from "../options/parse";
import type { StoredReader } from "./representation";

/** A network as a representation stored it. */
export interface StoredNetwork<Settings> {
  /** With the stored statistics. */
  readonly architecture: Architecture;
  /** The rest of the stored `config`, checked. */
  readonly settings: Settings;
  /** Weights that were stored by `nameTensors(root, weights)`. */
  readWeights(root: string): Weights;
}

/** @param leading - Axes in front of each tensor's own, such as one over the members of a mixture. */
export function readWeights(
  reader: StoredReader,
  root: string,
  { layers, dtype }: { layers: readonly Layer[]; dtype: Architecture["dtype"] },
  leading: Shape = [],
): Weights {
  const entries = layers.map((layer) => {
    const read = (part: string, shape: Shape) =>
      reader.tensor(`${root}.${layer.name}.${part}`, [...leading, ...shape], dtype);
    const weights = {
      weight: read("weight", layer.weightShape),
      bias: read("bias", biasShape(layer)),
    };
    return [layer.name, weights] as const;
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

/** The stored architecture, without its statistics. */
export function readArchitecture(reader: StoredReader): Architecture {
  const { network } = parseOptions("network", z.object({ network: networkSchema }), reader.config);
  return network.build(reader.inputShape, reader.latents);
}

/**
 * Reads a representation that holds one network. It must have stored `architecture.network.toJSON()`
 * as `config.network`, and `nameTensors("statistics", architecture.statistics)` among its tensors.
 *
 * @param fields - The schemas of the other entries of its `config`.
 */
export function readNetwork<Fields extends z.ZodRawShape>(
  reader: StoredReader,
  fields: Fields,
): StoredNetwork<z.output<z.ZodObject<Fields>>> {
  const unmeasured = readArchitecture(reader);
  return {
    settings: parseOptions("settings", z.object(fields), reader.config),
    architecture: unmeasured.withStatistics(readStatistics(reader, unmeasured)),
    readWeights: (root) => readWeights(reader, root, unmeasured),
  };
}
