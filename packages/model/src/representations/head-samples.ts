import { gather, jit, randomInt, type Tensor, vmap } from "@fsvi/tensor-core";
import { lastLayer, lastLayerFeatures } from "../networks/jacobian";
import type { Architecture, LayerWeights, Weights } from "../networks/network";
import { count } from "../options/parse";
import type { Representation, RepresentationFormat } from "./representation";
import { namedWeights, readNetwork, readStatistics, readWeights } from "./stored-weights";

const TYPE = "head-samples";

/** An equal mixture of networks that differ only in their last layer, so that the rest runs and is stored once. */
export function headSamples(
  architecture: Architecture,
  weights: Weights,
  heads: LayerWeights,
): Representation {
  const head = lastLayer(architecture);
  const members = heads.bias.shape[0];
  const outputs = jit((x: Tensor) => {
    const { features } = lastLayerFeatures(architecture, weights, x);
    return vmap((own: LayerWeights) => head.apply(own, features))(heads);
  });
  return {
    latent: (x) => ({ mean: outputs(x) }),
    sample: (x, draws, key) => gather(outputs(x), randomInt(key, members, [draws])),
    store: () => ({
      type: TYPE,
      config: { network: architecture.network.toJSON(), members },
      tensors: {
        ...namedWeights("weights", weights),
        ...namedWeights("heads", { [head.name]: heads }),
        ...namedWeights("statistics", architecture.statistics),
      },
    }),
  };
}

export const headSamplesFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, { members: count });
    const head = lastLayer(architecture);
    return headSamples(
      architecture.withStatistics(readStatistics(reader, architecture)),
      readWeights(reader, "weights", architecture),
      readWeights(reader, "heads", { ...architecture, layers: [head] }, [settings.members])[
        head.name
      ],
    );
  },
};
