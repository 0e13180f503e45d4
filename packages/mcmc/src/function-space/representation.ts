// The posterior of fvimc, and how it is saved.
import {
  type Architecture,
  gaussianWeights,
  type Json,
  type Representation,
  type RepresentationFormat,
} from "@fsvi/model";
import { commonOptions, nameTensors, readNetwork, readTree } from "@fsvi/model/authoring";
import { jit, randomKey, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { applyMaps, buildShiftNetwork, mapKind, type PointwiseMap } from "./maps";

const TYPE = "mapped-gaussian-weights";

/** Networks with Gaussian weights, whose outputs go through a stack of maps. */
export function createMappedWeights(
  gaussian: Representation,
  architecture: Architecture,
  maps: readonly PointwiseMap[],
  mapHidden: readonly number[],
): Representation {
  const shiftNetwork = buildShiftNetwork(architecture, mapHidden);
  const transform = jit((f: Tensor, x: Tensor) => applyMaps(maps, shiftNetwork, f, x));
  return {
    latent: (x) => ({ mean: transform(gaussian.latent(x, false).mean, x) }),
    sample: (x, draws, key) => transform(gaussian.sample(x, draws, key), x),
    store() {
      const { config, tensors } = gaussian.store();
      const mapTensors = maps.map(({ logScales, shifts }, i) => ({
        [`maps.${i}.logScales`]: logScales,
        ...nameTensors(`maps.${i}.shifts`, shifts),
      }));
      return {
        type: TYPE,
        config: {
          ...(config as Record<string, Json>),
          maps: maps.map(({ kind }) => kind),
          mapHidden,
        },
        tensors: Object.assign({}, tensors, ...mapTensors),
      };
    },
  };
}

export const mappedWeightsFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings, readWeights } = readNetwork(reader, {
      samples: commonOptions.predictiveSamples,
      linearized: z.boolean(),
      maps: z.array(mapKind),
      mapHidden: z.array(z.int().positive()),
    });
    const shiftNetwork = buildShiftNetwork(architecture, settings.mapHidden);
    const maps = settings.maps.map((kind, i) => ({
      kind,
      logScales: reader.tensor(`maps.${i}.logScales`, [2], "float64"),
      shifts: readTree(reader, `maps.${i}.shifts`, shiftNetwork.init(randomKey(0))),
    }));
    const q = { mean: readWeights("mean"), logVariance: readWeights("logVariance") };
    const key = reader.tensor("key", [2], "int32");
    const gaussian = gaussianWeights(architecture, q, {
      linearized: settings.linearized,
      samples: settings.samples,
      key,
    });
    return createMappedWeights(gaussian, architecture, maps, settings.mapHidden);
  },
};
