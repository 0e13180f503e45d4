import {
  add,
  exp,
  expandDims,
  type FloatType,
  jit,
  jvp,
  type Key,
  mul,
  randomNormal,
  splitKey,
  type Tensor,
  treeLeaves,
  treeMap,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { jacobianVariance, linearize } from "../networks/jacobian";
import type { Architecture, Weights } from "../networks/network";
import { predictiveSamplesOption } from "../training/network-training";
import { drawInTurn, type DrawSettings } from "./draws";
import type { Representation, RepresentationFormat } from "./representation";
import { namedWeights, readNetwork, readWeights } from "./stored-weights";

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
  const keys = splitKey(key, treeLeaves(mean).length);
  let next = 0;
  return treeMap(
    (leaf, spread) =>
      mul(randomNormal(keys[next++], leaf.shape, leaf.dtype as FloatType), exp(mul(spread, 0.5))),
    mean,
    logVariance,
  );
}

/** The network at one draw of its weights. */
export function drawNetwork(architecture: Architecture, q: MeanField, x: Tensor, key: Key): Tensor {
  return architecture.apply(
    treeMap((a, b) => add(a, b), q.mean, drawDeviation(q, key)),
    x,
  );
}

/** f(x; mean) + J(x) (w − mean) at one draw of the weights. */
export function drawLinearized(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  key: Key,
): Tensor {
  return add(...jvp((weights) => architecture.apply(weights, x), q.mean, drawDeviation(q, key)));
}

/**
 * Networks with Gaussian weights. With `linearized` they are expanded to first order about the
 * mean, which makes the functions a Gaussian process; otherwise draws go through the true network.
 */
export function gaussianWeights(
  architecture: Architecture,
  q: MeanField,
  settings: DrawSettings & { linearized: boolean },
): Representation {
  const { linearized, samples, key } = settings;
  const draw = linearized ? drawLinearized : drawNetwork;
  const sample = jit((x: Tensor, count: number, source: Key) =>
    drawInTurn((k) => draw(architecture, q, x, k), count, source),
  );
  const marginals = jit((x: Tensor) => {
    const linear = linearize(architecture, q.mean, x);
    return {
      mean: expandDims(linear.output, 0),
      variance: expandDims(jacobianVariance(linear, variancesOf(q)), 0),
    };
  });
  return {
    latent: (x, gaussian) =>
      linearized && gaussian ? marginals(x) : { mean: sample(x, samples, key) },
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
      architecture,
      { mean, logVariance },
      { ...settings, key: reader.tensor("key", [2], "int32") },
    );
  },
};
