import { jit, type Key, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { dropoutHooks } from "../networks/dropout";
import type { Architecture, Weights } from "../networks/network";
import { predictiveSamplesOption } from "../training/network-training";
import { drawInTurn, type DrawSettings } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { namedWeights, readNetwork, readStatistics, readWeights } from "./stored-weights";

const TYPE = "dropout-network";

export const dropoutRate = z.number().gt(0).lt(1).optional();

/** One network under random dropout masks, each shared by all inputs. */
export function dropoutNetwork(
  architecture: Architecture,
  weights: Weights,
  { rate, samples, key }: DrawSettings & { rate?: number },
): Representation {
  const sample = jit((x: Tensor, count: number, source: Key) =>
    drawInTurn(
      (k) =>
        architecture.apply(weights, x, dropoutHooks(architecture, { key: k, shared: true, rate })),
      count,
      source,
    ),
  );
  return {
    latent: (x) => ({ mean: sample(x, samples, key) }),
    sample,
    store: () => ({
      type: TYPE,
      config: { network: architecture.network.toJSON(), rate, samples },
      tensors: {
        ...namedWeights("weights", weights),
        ...namedWeights("statistics", architecture.statistics),
        key,
      },
    }),
  };
}

export const dropoutNetworkFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, {
      rate: dropoutRate,
      samples: predictiveSamplesOption,
    });
    const key = reader.tensor("key", [2], "int32");
    return dropoutNetwork(
      architecture.withStatistics(readStatistics(reader, architecture)),
      readWeights(reader, "weights", architecture),
      {
        ...settings,
        key,
      },
    );
  },
};
