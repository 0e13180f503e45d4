// The stack of `rfDgp`. Each layer is a random feature map Φ(F Ω), and then a linear map with Gaussian weights W.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Marginals } from "../common/expansion";
import { countInputs, flattenRows } from "../common/rows";
import { type DiagonalGaussian, diagonalKl, reparameterize } from "./diagonal-gaussian";
import type { Stack, StackFamily } from "./stack";

export const designOptions = {
  hidden: z
    .array(z.int().positive())
    .default([3])
    .describe(
      "The number of Gaussian processes in each hidden layer. With no hidden layer the model is one Gaussian process.",
    ),
  features: z
    .int()
    .positive()
    .max(100_000)
    .default(100)
    .describe("J, the number of random frequencies of each layer."),
  kernel: z
    .enum(["rbf", "arc-cosine"])
    .default("rbf")
    .describe("The kernel that the random features approximate."),
  order: z.int().min(1).max(2).default(1).describe("The order of the arc-cosine kernel: 1 or 2."),
  frequencies: z
    .enum(["prior", "fixed", "resampled"])
    .default("fixed")
    .describe(
      "prior draws the frequencies once from their prior. The others learn a Gaussian over them, whose noise is fixed once or resampled in every pass.",
    ),
  feedForward: z
    .boolean()
    .default(true)
    .describe("Every layer after the first reads the inputs too."),
  localReparameterization: z
    .boolean()
    .default(true)
    .describe(
      "In training, draws each row's hidden values and not the weights, which makes gradients less noisy.",
    ),
};

const designSchema = z.object(designOptions);

type Design = z.output<typeof designSchema>;

interface FeatureLayer {
  /** The logarithm of the kernel's variance. */
  readonly logVariance: Tensor;
  /** inputs × 1. */
  readonly logLengthscale: Tensor;
  /** q(Ω), as inputs × J. Without it the frequencies are a fixed draw from their prior. */
  readonly frequencies?: DiagonalGaussian;
  /** q(W), as features × outputs. */
  readonly weights: DiagonalGaussian;
}

function activate({ kernel, order }: Pick<Design, "kernel" | "order">, angles: Tensor): Tensor {
  if (kernel === "rbf") return T.concat([T.cos(angles), T.sin(angles)], 1);
  const rectified = T.relu(angles);
  return T.mul(order === 1 ? rectified : T.square(rectified), Math.SQRT2);
}

/** Φ, with Φ Φᵀ close to the kernel: n × 2J for the RBF kernel, and n × J for the arc-cosine. */
export function featureMap(
  design: Pick<Design, "kernel" | "order">,
  x: Tensor,
  frequencies: Tensor,
  logVariance: Tensor,
): Tensor {
  const activations = activate(design, T.matmul(x, frequencies));
  const scale = T.div(T.exp(T.mul(logVariance, 0.5)), Math.sqrt(frequencies.shape[1]));
  return T.mul(activations, scale);
}

/** The marginals of Φ W, as n × outputs. */
const predictOutputs = ({ weights }: FeatureLayer, features: Tensor): Marginals => ({
  mean: T.matmul(features, weights.mean),
  variance: T.matmul(T.square(features), T.exp(T.mul(weights.logDeviation, 2))),
});

/** Draws Φ W with one W for all the rows. */
function sampleOutputsJointly({ weights }: FeatureLayer, features: Tensor, key: Key): Tensor {
  return T.matmul(features, reparameterize(weights, T.randomNormal(key, weights.mean.shape)));
}

/** Draws each row of Φ W independently from its marginal: the local reparameterisation. */
function sampleOutputsByRow(layer: FeatureLayer, features: Tensor, key: Key): Tensor {
  const { mean, variance } = predictOutputs(layer, features);
  const deviation = T.sqrt(T.add(variance, 1e-12));
  return T.add(mean, T.mul(deviation, T.randomNormal(key, mean.shape)));
}

/** The prior of a weight is N(0, 1), and that of a frequency N(0, 1 / lengthscale²). */
function layerKl({ weights, frequencies, logLengthscale }: FeatureLayer): Tensor {
  const weightKl = diagonalKl(weights, 0);
  const frequencyKl = frequencies ? diagonalKl(frequencies, T.neg(logLengthscale)) : 0;
  return T.add(weightKl, frequencyKl);
}

/** As a share of the prior's. Weights that start at their prior make a hidden layer pure noise, and the fit then ends at a constant. */
const INITIAL_DEVIATION = 0.1;

function initFrequencies(
  treatment: Design["frequencies"],
  normals: Tensor,
  logLengthscale: number,
): DiagonalGaussian | undefined {
  if (treatment === "prior") return undefined;
  const logPriorDeviation = T.full(normals.shape, -logLengthscale);
  if (treatment === "fixed")
    return { mean: T.zeros(normals.shape), logDeviation: logPriorDeviation };
  // Frequencies resampled from their prior would carry nothing of the input, so they start narrowly around one draw.
  return {
    mean: T.mul(normals, Math.exp(-logLengthscale)),
    logDeviation: T.add(logPriorDeviation, Math.log(INITIAL_DEVIATION)),
  };
}

const deriveFrequencyKey = (key: Key, layer: number) => T.foldIn(key, 2 * layer);
const deriveWeightKey = (key: Key, layer: number) => T.foldIn(key, 2 * layer + 1);

function buildFeatureStack(
  design: Design,
  inputShape: T.Shape,
  latents: number,
  fixedKey: Key,
): Stack<FeatureLayer[]> {
  const { hidden, feedForward } = design;
  const last = hidden.length;
  const inputs = countInputs(inputShape);
  const inputWidths = [inputs, ...hidden.map((units) => units + (feedForward ? inputs : 0))];
  const outputWidths = [...hidden, latents];
  const featureWidth = design.kernel === "rbf" ? 2 * design.features : design.features;
  const isResampled = design.frequencies === "resampled";
  const fixedNormals = inputWidths.map((width, i) =>
    T.randomNormal(T.foldIn(fixedKey, i), [width, design.features]),
  );

  function initLayer(i: number, key: Key): FeatureLayer {
    const weightShape = [featureWidth, outputWidths[i]];
    const logLengthscale = Math.log(inputWidths[i]) / 2;
    // Hidden layers start at a random function, and the last at 0.
    const meanScale = i < last ? 1 : 0;
    return {
      logVariance: T.scalar(0),
      logLengthscale: T.full([inputWidths[i], 1], logLengthscale),
      frequencies: initFrequencies(design.frequencies, fixedNormals[i], logLengthscale),
      weights: {
        mean: T.mul(T.randomNormal(key, weightShape), meanScale),
        logDeviation: T.full(weightShape, Math.log(INITIAL_DEVIATION)),
      },
    };
  }

  function computeFeatures(layer: FeatureLayer, i: number, input: Tensor, key: Key): Tensor {
    const normals = isResampled
      ? T.randomNormal(deriveFrequencyKey(key, i), fixedNormals[i].shape)
      : fixedNormals[i];
    const frequencies = layer.frequencies
      ? reparameterize(layer.frequencies, normals)
      : T.div(normals, T.exp(layer.logLengthscale));
    return featureMap(design, input, frequencies, layer.logVariance);
  }

  /** Samples the hidden layers, and returns the features of the last layer. */
  function propagate(layers: FeatureLayer[], x: Tensor, key: Key, isLocal: boolean): Tensor {
    const sampleOutputs = isLocal ? sampleOutputsByRow : sampleOutputsJointly;
    const rows = flattenRows(x);
    let features = computeFeatures(layers[0], 0, rows, key);
    for (let i = 0; i < last; i++) {
      const outputs = sampleOutputs(layers[i], features, deriveWeightKey(key, i));
      const nextInput = feedForward ? T.concat([outputs, rows], 1) : outputs;
      features = computeFeatures(layers[i + 1], i + 1, nextInput, key);
    }
    return features;
  }

  return {
    isGaussian: hidden.length === 0 && !isResampled,
    init: (key) => inputWidths.map((_, i) => initLayer(i, T.foldIn(key, i))),
    freezeHyperparameters: (layers, freeze) =>
      layers.map((layer) => ({
        ...layer,
        logVariance: freeze(layer.logVariance),
        logLengthscale: freeze(layer.logLengthscale),
      })),
    forward(layers, x, key, isTraining) {
      const layerKls = layers.map(layerKl);
      const features = propagate(layers, x, key, isTraining && design.localReparameterization);
      const marginals = predictOutputs(layers[last], features);
      return { ...marginals, kl: layerKls.reduce((a, b) => T.add(a, b)) };
    },
    sample(layers, x, key) {
      const features = propagate(layers, x, key, false);
      return sampleOutputsJointly(layers[last], features, deriveWeightKey(key, last));
    },
  };
}

export const randomFeatureProcess: StackFamily<Design, FeatureLayer[]> = {
  type: "random-features",
  designSchema,
  build: buildFeatureStack,
};
