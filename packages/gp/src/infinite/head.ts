// A Gaussian process on the last hidden layer of a frozen network.
import type {
  Architecture,
  Json,
  Representation,
  RepresentationFormat,
  Units,
  Weights,
} from "@fsvi/model";
import {
  byChunks,
  lastLayer,
  lastLayerFeatures,
  namedWeights,
  readNetwork,
  readStatistics,
  readWeights,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type KernelDetails, readExpansion } from "../common/representation";

const TYPE = "kernel-head";

export interface Body {
  readonly architecture: Architecture;
  readonly weights: Weights;
}

export function embedding({ architecture, weights }: Body): (x: Tensor) => Tensor {
  const features = T.jit((x: Tensor) =>
    T.cast(lastLayerFeatures(architecture, weights, x).features, "float64"),
  );
  return (x) => byChunks(x, 2 ** 15, features);
}

/** The kernel reads the features as they are. */
export function featureUnits<Own extends Units>(units: Own, { architecture }: Body): Own {
  const [width] = lastLayer(architecture).weightShape;
  return {
    ...units,
    inputShape: [width],
    inputs: { center: T.zeros([width]), scale: T.ones([width]) },
  };
}

export function onFeatures(
  body: Body,
  head: Representation<KernelDetails>,
): Representation<KernelDetails> {
  const embed = embedding(body);
  const { architecture, weights } = body;
  const { marginalDraws } = head;
  return {
    details: head.details,
    latent: (x, gaussian) => head.latent(embed(x), gaussian),
    marginalDraws: marginalDraws && ((x) => marginalDraws(embed(x))),
    sample: (x, count, key) => head.sample(embed(x), count, key),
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
          ...namedWeights("weights", weights),
          ...namedWeights("statistics", architecture.statistics),
        },
      };
    },
  };
}

export const headFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const { outputs } = z.object({ outputs: z.int().positive() }).parse(reader.config);
    const { architecture } = readNetwork({ ...reader, latents: outputs }, {});
    const body = {
      architecture: architecture.withStatistics(readStatistics(reader, architecture)),
      weights: readWeights(reader, "weights", architecture),
    };
    return onFeatures(body, readExpansion(featureUnits(reader, body)));
  },
};
