import {
  broadcastTo,
  gather,
  jit,
  randomInt,
  mapSequentially,
  type Tensor,
  treeMap,
} from "@fsvi/tensor-core";
import { z } from "zod";
import type { Architecture, Statistics, Weights } from "../networks/network";
import { parseOptions } from "../options/parse";
import { nameTensors } from "../saving/trees";
import type { Representation, RepresentationFormat } from "./representation";
import { readArchitecture, readStatistics, readWeights } from "./stored-network";

const TYPE = "weight-samples";

/**
 * An equal mixture of networks. Each tensor of `members` has one more axis in front, over them, and
 * so do those of `statistics` if they do not all have the architecture's.
 */
export function weightSamples(
  architecture: Architecture,
  members: Weights,
  statistics?: Statistics,
): Representation {
  const size = Object.values(members)[0].bias.shape[0];
  const memberStatistics =
    statistics ?? treeMap((x) => broadcastTo(x, [size, ...x.shape]), architecture.statistics);
  const computeOutputs = jit((x: Tensor) => {
    const applyMember = (member: { weights: Weights; statistics: Statistics }) =>
      architecture.withStatistics(member.statistics).apply(member.weights, x);
    return mapSequentially(applyMember, { weights: members, statistics: memberStatistics });
  });
  return {
    latent: (x) => ({ mean: computeOutputs(x) }),
    sample: (x, draws, key) => gather(computeOutputs(x), randomInt(key, size, [draws])),
    store: () => ({
      type: TYPE,
      config: { network: architecture.network.toJSON(), members: size },
      tensors: {
        ...nameTensors("weights", members),
        ...nameTensors("statistics", memberStatistics),
      },
    }),
  };
}

export const weightSamplesFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const architecture = readArchitecture(reader);
    const settings = parseOptions(
      "settings",
      z.object({ members: z.int().positive() }),
      reader.config,
    );
    return weightSamples(
      architecture,
      readWeights(reader, "weights", architecture, [settings.members]),
      readStatistics(reader, architecture, [settings.members]),
    );
  },
};
