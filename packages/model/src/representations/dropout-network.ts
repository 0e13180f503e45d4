import { jit, type Key, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { dropoutHooks } from "../networks/dropout";
import type { Architecture, Weights } from "../networks/network";
import { nameTensors } from "../saving/trees";
import { drawSequentially, type DrawSettings, predictiveSamplesOption } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { readNetwork } from "./stored-network";

const TYPE = "dropout-network";

export const dropoutRateOption = z
  .number()
  .gt(0)
  .lt(1)
  .optional()
  .describe("The probability of dropping a unit.");

/** One network under random dropout masks, each shared by all inputs. */
export function dropoutNetwork(
  architecture: Architecture,
  weights: Weights,
  {
    rate,
    samples,
    key,
  }: DrawSettings & {
    /** In place of the rates of its dropout layers. */
    rate?: number;
  },
): Representation {
  const sample = jit((x: Tensor, count: number, sampleKey: Key) => {
    const drawFunction = (maskKey: Key) =>
      architecture.apply(
        weights,
        x,
        dropoutHooks(architecture, { key: maskKey, shared: true, rate }),
      );
    return drawSequentially(drawFunction, count, sampleKey);
  });
  return {
    latent: (x) => ({ mean: sample(x, samples, key) }),
    sample,
    store: () => ({
      type: TYPE,
      config: { network: architecture.network.toJSON(), rate, samples },
      tensors: {
        ...nameTensors("weights", weights),
        ...nameTensors("statistics", architecture.statistics),
        key,
      },
    }),
  };
}

export const dropoutNetworkFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings, readWeights } = readNetwork(reader, {
      rate: dropoutRateOption,
      samples: predictiveSamplesOption,
    });
    const key = reader.tensor("key", [2], "int32");
    return dropoutNetwork(architecture, readWeights("weights"), { ...settings, key });
  },
};
