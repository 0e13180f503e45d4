import {
  add,
  exp,
  expandDims,
  jit,
  jvp,
  type Key,
  mul,
  neg,
  reshape,
  slice,
  stack,
  type Tensor,
  treeMap,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { flatten, normalsLike, unflatten } from "../networks/flat";
import { jacobianVariance, linearize } from "../networks/jacobian";
import type { Architecture, Weights } from "../networks/network";
import { predictiveSamplesOption } from "../training/network-training";
import { drawInTurn, type DrawSettings } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { namedWeights, readNetwork, readStatistics, readWeights } from "./stored-weights";

const TYPE = "gaussian-weights";

/** A Gaussian over a network's weights, with each independent of the others. */
export interface MeanField {
  /** The mean of each weight. */
  readonly mean: Weights;
  /** The logarithm of each weight's variance. */
  readonly logVariance: Weights;
}

export const variancesOf = (q: MeanField): Weights => treeMap((leaf) => exp(leaf), q.logVariance);

/** One draw of w − mean. The same key gives two distributions the same standard normal noise. */
export function drawDeviation({ mean, logVariance }: MeanField, key: Key): Weights {
  return treeMap((e, spread) => mul(e, exp(mul(spread, 0.5))), normalsLike(mean, key), logVariance);
}

const through = (architecture: Architecture, q: MeanField, x: Tensor, deviation: Weights) =>
  architecture.apply(
    treeMap((a, b) => add(a, b), q.mean, deviation),
    x,
  );

const throughLinearized = (
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  deviation: Weights,
) => add(...jvp((weights) => architecture.apply(weights, x), q.mean, deviation));

/** The network at one draw of its weights. */
export function drawNetwork(architecture: Architecture, q: MeanField, x: Tensor, key: Key): Tensor {
  return through(architecture, q, x, drawDeviation(q, key));
}

/** f(x; mean) + J(x) (w − mean) at one draw of the weights. */
export function drawLinearized(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  key: Key,
): Tensor {
  return throughLinearized(architecture, q, x, drawDeviation(q, key));
}

/**
 * Networks with Gaussian weights. With `linearized` they are expanded to first order about the
 * mean, which makes the functions a Gaussian process; otherwise draws go through the true network.
 */
export function gaussianWeights(
  architecture: Architecture,
  q: MeanField,
  settings: DrawSettings & { linearized: boolean },
): Representation & { meanField: MeanField; architecture: Architecture } {
  const { linearized, samples, key } = settings;
  const at = (x: Tensor, deviation: Weights) =>
    (linearized ? throughLinearized : through)(architecture, q, x, deviation);
  const sample = jit((x: Tensor, count: number, source: Key) =>
    drawInTurn((k) => at(x, drawDeviation(q, k)), count, source),
  );
  // Draws come in opposite pairs, which cancels the first-order error in the predictive mean.
  const mixture = jit((x: Tensor) => {
    const pair = (deviation: Weights) =>
      stack([
        at(x, deviation),
        at(
          x,
          treeMap((leaf) => neg(leaf), deviation),
        ),
      ]);
    const pairs = drawInTurn((k) => pair(drawDeviation(q, k)), Math.ceil(samples / 2), key);
    return slice(reshape(pairs, [2 * pairs.shape[0], ...pairs.shape.slice(2)]), 0, samples);
  });
  const marginals = jit((x: Tensor) => {
    const linear = linearize(architecture, q.mean, x);
    return {
      mean: expandDims(linear.output, 0),
      variance: expandDims(jacobianVariance(linear, variancesOf(q)), 0),
    };
  });
  return {
    latent: (x, gaussian) => (linearized && gaussian ? marginals(x) : { mean: mixture(x) }),
    weightGaussian: () => ({
      architecture,
      lastLayerOnly: false,
      mean: flatten(q.mean),
      draw: (source) => add(flatten(q.mean), flatten(drawDeviation(q, source))),
      weightsAt: (vector) => unflatten(q.mean, vector),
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
        ...namedWeights("mean", q.mean),
        ...namedWeights("logVariance", q.logVariance),
        ...namedWeights("statistics", architecture.statistics),
        key,
      },
    }),
  };
}

export const gaussianWeightsFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, {
      covariance: z.literal("diagonal"),
      linearized: z.boolean(),
      samples: predictiveSamplesOption,
    });
    const [mean, logVariance] = ["mean", "logVariance"].map((name) =>
      readWeights(reader, name, architecture),
    );
    return gaussianWeights(
      architecture.withStatistics(readStatistics(reader, architecture)),
      { mean, logVariance },
      { ...settings, key: reader.tensor("key", [2], "int32") },
    );
  },
};
