// A Gaussian process on the last hidden layer of a frozen network.
import type {
  Architecture,
  Json,
  Representation,
  RepresentationFormat,
  Units,
  Weights,
} from "@fsvi/model";
import { getLastLayer, mapChunks, nameTensors, readNetwork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { KernelDetails } from "../common/kernel-details";
import { readExpansion } from "../common/representation";

const TYPE = "kernel-head";

export interface FrozenNetwork {
  readonly architecture: Architecture;
  readonly weights: Weights;
}

/** A rough count of the activations of one row, which sets the size of a chunk. */
const COST_PER_ROW = 2 ** 15;

/** Returns a function from inputs to the network's last hidden layer, in float64. */
export function compileFeatureExtractor(network: FrozenNetwork): (x: Tensor) => Tensor {
  const extractChunk = T.jit((x: Tensor) => {
    const { features } = getLastLayer(network.architecture).extractFeatures(network.weights, x);
    return T.cast(features, "float64");
  });
  return (x) => mapChunks(x, COST_PER_ROW, extractChunk);
}

/** Replaces the inputs' shape and scaling by those of the features, which are not standardised. */
export function useFeatureUnits<Source extends Units>(
  source: Source,
  { architecture }: FrozenNetwork,
): Source {
  const [width] = getLastLayer(architecture).layer.weightShape;
  return {
    ...source,
    inputShape: [width],
    inputs: { center: T.zeros([width]), scale: T.ones([width]) },
  };
}

/** Turns a posterior over the network's features into one over its inputs. */
export function attachHead(
  network: FrozenNetwork,
  head: Representation<KernelDetails>,
): Representation<KernelDetails> {
  const { architecture, weights } = network;
  const extractFeatures = compileFeatureExtractor(network);
  const { marginalDraws } = head;
  return {
    details: head.details,
    latent: (x, acceptsGaussians) => head.latent(extractFeatures(x), acceptsGaussians),
    marginalDraws: marginalDraws ? (x) => marginalDraws(extractFeatures(x)) : undefined,
    sample: (x, count, key) => head.sample(extractFeatures(x), count, key),
    store() {
      const { config, tensors } = head.store();
      return {
        type: TYPE,
        config: {
          ...(config as Record<string, Json>),
          network: architecture.network.toJSON(),
          outputs: architecture.outputs,
        },
        tensors: {
          ...tensors,
          ...nameTensors("weights", weights),
          ...nameTensors("statistics", architecture.statistics),
        },
      };
    },
  };
}

export const headFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const { outputs } = z.object({ outputs: z.int().positive() }).parse(reader.config);
    const { architecture, readWeights } = readNetwork({ ...reader, latents: outputs }, {});
    const network = { architecture, weights: readWeights("weights") };
    return attachHead(network, readExpansion(useFeatureUnits(reader, network)));
  },
};
