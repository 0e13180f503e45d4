import { jit, type Key, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { dropoutTap } from "../networks/dropout";
import type { Architecture, Weights } from "../networks/network";
import { predictiveSamplesOption } from "../training/network-training";
import { drawInTurn, type DrawSettings } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { namedWeights, readNetwork, readWeights } from "./stored-weights";

const TYPE = "dropout-network";

export const dropoutRate = z.number().gt(0).lt(1);

/** One network under random dropout masks, each shared by all inputs. */
export function dropoutNetwork(
  architecture: Architecture,
  weights: Weights,
  { rate, samples, key }: DrawSettings & { rate: number },
): Representation {
  const sample = jit((x: Tensor, count: number, source: Key) =>
    drawInTurn(
      (k) => architecture.apply(weights, x, dropoutTap(architecture, rate, k, true)),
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
      tensors: { ...namedWeights("weights", weights), key },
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
    return dropoutNetwork(architecture, readWeights(reader, "weights", architecture), {
      ...settings,
      key,
    });
  },
};
