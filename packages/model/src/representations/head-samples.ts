import { gather, jit, randomInt, type Tensor, vmap } from "@fsvi/tensor-core";
import { z } from "zod";
import { getLastLayer } from "../networks/jacobian/last-layer";
import type { Architecture, LayerWeights, Weights } from "../networks/network";
import { nameTensors } from "../saving/trees";
import type { Representation, RepresentationFormat } from "./representation";
import { readNetwork, readWeights } from "./stored-network";

const TYPE = "head-samples";

/** An equal mixture of networks that differ only in their last layer, so that the rest runs and is stored once. */
export function headSamples(
  architecture: Architecture,
  weights: Weights,
  heads: LayerWeights,
): Representation {
  const { layer: head, extractFeatures } = getLastLayer(architecture);
  const members = heads.bias.shape[0];
  const computeOutputs = jit((x: Tensor) => {
    const { features } = extractFeatures(weights, x);
    return vmap((member: LayerWeights) => head.apply(member, features))(heads);
  });
  return {
    latent: (x) => ({ mean: computeOutputs(x) }),
    sample: (x, draws, key) => gather(computeOutputs(x), randomInt(key, members, [draws])),
    store: () => ({
      type: TYPE,
      config: { network: architecture.network.toJSON(), members },
      tensors: {
        ...nameTensors("weights", weights),
        ...nameTensors("heads", { [head.name]: heads }),
        ...nameTensors("statistics", architecture.statistics),
      },
    }),
  };
}

export const headSamplesFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, { members: z.int().positive() });
    const head = getLastLayer(architecture).layer;
    const heads = readWeights(reader, "heads", { ...architecture, layers: [head] }, [
      settings.members,
    ]);
    return headSamples(
      architecture,
      readWeights(reader, "weights", architecture),
      heads[head.name],
    );
  },
};
