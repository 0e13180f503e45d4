import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../errors";
import { linearize } from "../networks/jacobian/linearize";
import type { Architecture, Weights } from "../networks/network";
import { nameTensors } from "../saving/trees";
import { drawSequentially, type DrawSettings, predictiveSamplesOption } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { readNetwork } from "./stored-network";

const TYPE = "gaussian-weights";

/** A Gaussian over a network's weights, with each independent of the others. */
export interface MeanField {
  /** The mean of each weight. */
  readonly mean: Weights;
  /** The logarithm of each weight's variance. */
  readonly logVariance: Weights;
}

/** One draw of w − mean. The same key gives two distributions the same standard normal noise. */
export function drawWeightNoise({ mean, logVariance }: MeanField, key: Key): Weights {
  const scale = (normal: Tensor, logVar: Tensor) => T.mul(normal, T.exp(T.mul(logVar, 0.5)));
  return T.treeMap(scale, T.randomNormalLike(mean, key), logVariance);
}

/**
 * Networks with Gaussian weights. With `linearized` they are expanded to first order about the
 * mean, which makes the functions a Gaussian process; otherwise draws go through the true network.
 */
export function gaussianWeights(
  architecture: Architecture,
  q: MeanField,
  settings: DrawSettings & {
    /** Whether a draw is f(x; mean) + J(x) (w − mean), and not f(x; w). */
    linearized: boolean;
  },
): Representation & { meanField: MeanField; architecture: Architecture } {
  const { linearized, samples, key } = settings;
  if (!Number.isInteger(samples) || samples < 1)
    throw new OptionError(
      `gaussianWeights: samples must be a whole number from 1, not ${samples}.`,
    );

  function applyWithNoise(x: Tensor, noise: Weights): Tensor {
    const apply = (weights: Weights) => architecture.apply(weights, x);
    if (linearized) return T.add(...T.jvp(apply, q.mean, noise));
    return apply(T.treeMap((mean, offset) => T.add(mean, offset), q.mean, noise));
  }

  const sample = T.jit((x: Tensor, count: number, sampleKey: Key) => {
    const drawFunction = (drawKey: Key) => applyWithNoise(x, drawWeightNoise(q, drawKey));
    return drawSequentially(drawFunction, count, sampleKey);
  });
  // Antithetic pairs cancel the first-order error in the predictive mean.
  const drawMixture = T.jit((x: Tensor) => {
    const drawPair = (drawKey: Key) => {
      const noise = drawWeightNoise(q, drawKey);
      const opposite = T.treeMap((leaf) => T.neg(leaf), noise);
      return T.stack([applyWithNoise(x, noise), applyWithNoise(x, opposite)]);
    };
    const pairs = drawSequentially(drawPair, Math.ceil(samples / 2), key);
    return T.slice(T.reshape(pairs, [2 * pairs.shape[0], ...pairs.shape.slice(2)]), 0, samples);
  });
  const computeMarginals = T.jit((x: Tensor) => {
    const linear = linearize(architecture, q.mean, x);
    const variances = T.treeMap((leaf) => T.exp(leaf), q.logVariance);
    return {
      mean: T.expandDims(linear.output, 0),
      variance: T.expandDims(linear.variance(variances), 0),
    };
  });

  return {
    latent: (x, gaussian) =>
      linearized && gaussian ? computeMarginals(x) : { mean: drawMixture(x) },
    weightGaussian: () => ({
      architecture,
      lastLayerOnly: false,
      mean: T.ravelTree(q.mean),
      draw: (drawKey) => T.add(T.ravelTree(q.mean), T.ravelTree(drawWeightNoise(q, drawKey))),
      weightsAt: (vector) => T.unravelTree(q.mean, vector),
    }),
    meanField: q,
    architecture,
    sample,
    store: () => ({
      type: TYPE,
      config: {
        network: architecture.network.toJSON(),
        covariance: "diagonal",
        linearized,
        samples,
      },
      tensors: {
        ...nameTensors("mean", q.mean),
        ...nameTensors("logVariance", q.logVariance),
        ...nameTensors("statistics", architecture.statistics),
        key,
      },
    }),
  };
}

export const gaussianWeightsFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings, readWeights } = readNetwork(reader, {
      covariance: z.literal("diagonal"),
      linearized: z.boolean(),
      samples: predictiveSamplesOption,
    });
    const q = { mean: readWeights("mean"), logVariance: readWeights("logVariance") };
    return gaussianWeights(architecture, q, {
      ...settings,
      key: reader.tensor("key", [2], "int32"),
    });
  },
};
