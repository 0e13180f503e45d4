import type { Architecture, Json, Representation, RepresentationFormat } from "@fsvi/model";
import {
  count,
  gaussianWeightsFormat,
  namedWeights,
  readNetwork,
  readWeights,
} from "@fsvi/model/internal";
import { jit, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { mapKind, type PointMap, shiftNetwork, throughMaps } from "./maps";

const TYPE = "mapped-gaussian-weights";

/** Networks with Gaussian weights, whose outputs go through a stack of maps. */
export function mappedWeights(
  inner: Representation,
  architecture: Architecture,
  maps: readonly PointMap[],
  mapHidden: readonly number[],
): Representation {
  const network = shiftNetwork(architecture, mapHidden);
  const through = jit((f: Tensor, x: Tensor) => throughMaps(maps, network, f, x));
  return {
    latent: (x) => ({ mean: through(inner.latent(x, false).mean, x) }),
    sample: (x, draws, key) => through(inner.sample(x, draws, key), x),
    store() {
      const { config, tensors } = inner.store();
      const own = maps.map(({ logScales, shifts }, i) => ({
        [`maps.${i}.logScales`]: logScales,
        ...namedWeights(`maps.${i}.shifts`, shifts),
      }));
      return {
        type: TYPE,
        config: {
          ...(config as Record<string, Json>),
          maps: maps.map(({ kind }) => kind),
          mapHidden,
        },
        tensors: Object.assign({}, tensors, ...own),
      };
    },
  };
}

export const mappedWeightsFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, {
      maps: z.array(mapKind),
      mapHidden: z.array(count),
    });
    const network = shiftNetwork(architecture, settings.mapHidden);
    const maps = settings.maps.map((kind, i) => ({
      kind,
      logScales: reader.tensor(`maps.${i}.logScales`, [2], "float64"),
      shifts: readWeights(reader, `maps.${i}.shifts`, network),
    }));
    return mappedWeights(
      gaussianWeightsFormat.restore(reader),
      architecture,
      maps,
      settings.mapHidden,
    );
  },
};
