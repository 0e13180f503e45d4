import {
  broadcastTo,
  gather,
  jit,
  randomInt,
  stack,
  type Tensor,
  treeMap,
} from "@fsvi/tensor-core";
import type { Architecture, Statistics, Weights } from "../networks/network";
import { count } from "../options/parse";
import { mapInTurn } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { namedWeights, readNetwork, readStatistics, readWeights } from "./stored-weights";

const TYPE = "weight-samples";

/** Trees of one structure as a single tree, whose tensors have one more axis in front. */
export function stackTrees<T>([first, ...others]: readonly T[]): T {
  return treeMap((...leaves) => stack(leaves), first, ...others);
}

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
  const measured =
    statistics ?? treeMap((x) => broadcastTo(x, [size, ...x.shape]), architecture.statistics);
  const outputs = jit((x: Tensor) =>
    mapInTurn(([weights, own]) => architecture.withStatistics(own).apply(weights, x), [
      members,
      measured,
    ] as const),
  );
  return {
    latent: (x) => ({ mean: outputs(x) }),
    sample: (x, draws, key) => gather(outputs(x), randomInt(key, size, [draws])),
    store: () => ({
      type: TYPE,
      config: { network: architecture.network.toJSON(), members: size },
      tensors: { ...namedWeights("weights", members), ...namedWeights("statistics", measured) },
    }),
  };
}

export const weightSamplesFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, { members: count });
    return weightSamples(
      architecture,
      readWeights(reader, "weights", architecture, [settings.members]),
      readStatistics(reader, architecture, [settings.members]),
    );
  },
};
