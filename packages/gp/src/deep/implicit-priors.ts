// Trainable priors over scalar functions. Their random numbers are drawn once, since each of a layer's coefficients
// belongs to one particular draw.
import { layeredNetwork, OptionError, type Weights } from "@fsvi/model";
import { getLastLayer } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { countInputs, flattenRows } from "../common/rows";
import { type DiagonalGaussian, reparameterize } from "./diagonal-gaussian";

const designSchema = z.discriminatedUnion("type", [
  z.strictObject({
    type: z.literal("network").describe("A tanh network with Gaussian weights."),
    hidden: z
      .array(z.int().positive())
      .default([10, 10])
      .describe("The units of each hidden layer."),
    constrained: z
      .boolean()
      .default(true)
      .describe("All the entries of a weight matrix or a bias share one mean and deviation."),
    scaled: z
      .boolean()
      .default(false)
      .describe(
        "A weight's deviation starts at 1 / √(its layer's inputs) and not at 1, so that many inputs do not saturate the units.",
      ),
  }),
  z.strictObject({
    type: z.literal("cosine").describe("Random cosines, close to an RBF Gaussian process."),
    features: z.int().positive().default(500).describe("The number of cosines in each function."),
  }),
  z.strictObject({
    type: z
      .literal("convolutional")
      .describe("For images: a Gaussian linear layer on two deterministic convolutions."),
  }),
]);

export const implicitPriorSchema = z.union([
  z.enum(["network", "cosine", "convolutional"]).transform((type) => designSchema.parse({ type })),
  designSchema,
]);

export type PriorDesign = z.output<typeof designSchema>;

/** Several priors of one design, each with its own fixed draws. */
export interface ImplicitPriors<Params = unknown> {
  init(key: Key): Params;
  /** Evaluates the draws at `x`, as priors × draws × n. */
  functions(params: Params, x: Tensor): Tensor;
}

interface PriorCounts {
  readonly priors: number;
  /** S, the draws of each prior. */
  readonly draws: number;
}

type DenseLayerPrior = [weight: DiagonalGaussian, bias: DiagonalGaussian];

/** Tanh networks with Gaussian weights. If `constrained`, each weight matrix or bias has one mean and deviation. */
function createNetworkPriors(
  widths: number[],
  { constrained, scaled }: { constrained: boolean; scaled: boolean },
  { priors, draws }: PriorCounts,
  key: Key,
): ImplicitPriors<DenseLayerPrior[]> {
  const layers = widths.slice(1).map((units, i) => {
    const weightShape = [widths[i], units];
    const biasShape = [1, units];
    return {
      weightShape,
      biasShape,
      weightNormals: T.randomNormal(T.foldIn(key, 2 * i), [priors, draws, ...weightShape]),
      biasNormals: T.randomNormal(T.foldIn(key, 2 * i + 1), [priors, draws, ...biasShape]),
    };
  });
  function initGaussian(shape: T.Shape, logDeviation: number): DiagonalGaussian {
    const zeros = T.zeros([priors, 1, ...(constrained ? [1, 1] : shape)]);
    return { mean: zeros, logDeviation: T.add(zeros, logDeviation) };
  }
  return {
    init: () =>
      layers.map(({ weightShape, biasShape }) => [
        initGaussian(weightShape, scaled ? -Math.log(weightShape[0]) / 2 : 0),
        initGaussian(biasShape, 0),
      ]),
    functions(params, x) {
      let values = flattenRows(x);
      for (const [i, [weightPrior, biasPrior]] of params.entries()) {
        const weight = reparameterize(weightPrior, layers[i].weightNormals);
        const bias = reparameterize(biasPrior, layers[i].biasNormals);
        if (i > 0) values = T.tanh(values);
        values = T.add(T.matmul(values, weight), bias);
      }
      return T.squeeze(values, 3);
    },
  };
}

/** Sums of random cosines, which tend to a Gaussian process with the RBF kernel. */
function createCosinePriors(
  inputs: number,
  features: number,
  { priors, draws }: PriorCounts,
  key: Key,
): ImplicitPriors<Record<"logLengthscale" | "logDeviation", Tensor>> {
  const [frequencyKey, phaseKey, weightKey] = T.splitKey(key, 3);
  const frequencies = T.randomNormal(frequencyKey, [priors, inputs, features]);
  const phases = T.mul(T.randomUniform(phaseKey, [priors, 1, features]), 2 * Math.PI);
  const normals = T.randomNormal(weightKey, [priors, draws, features]);
  const weights = T.mul(normals, Math.sqrt(2 / features));
  return {
    init: () => ({
      logLengthscale: T.full([priors, 1, inputs], Math.log(inputs) / 2),
      logDeviation: T.zeros([priors, 1, 1]),
    }),
    functions({ logLengthscale, logDeviation }, x) {
      const scaledRows = T.div(flattenRows(x), T.exp(logLengthscale));
      const cosines = T.cos(T.add(T.matmul(scaledRows, frequencies), phases));
      return T.mul(T.matmul(weights, T.transpose(cosines)), T.exp(logDeviation));
    },
  };
}

const describeConvolutionStage = (filters: number) =>
  [{ type: "conv", filters, padding: "same", activation: "tanh" }, { type: "maxPool" }] as const;

/** A Gaussian linear layer on top of two deterministic convolutions. */
function createConvolutionalPriors(
  inputShape: T.Shape,
  counts: PriorCounts,
  key: Key,
): ImplicitPriors<{ body: Weights; head: DenseLayerPrior[] }> {
  if (inputShape.length < 3) throw new OptionError("The convolutional prior needs images.");
  const network = layeredNetwork({
    layers: [
      ...describeConvolutionStage(4),
      ...describeConvolutionStage(8),
      { type: "flatten" },
      { type: "dense" },
    ],
  });
  const body = network.build(inputShape, 1);
  const [width] = getLastLayer(body).layer.weightShape;
  const head = createNetworkPriors([width, 1], { constrained: true, scaled: false }, counts, key);
  return {
    init: (initKey) => ({ body: body.init(initKey), head: head.init(initKey) }),
    functions(params, x) {
      const { features } = getLastLayer(body).extractFeatures(params.body, x);
      return head.functions(params.head, T.div(T.cast(features, "float64"), Math.sqrt(width)));
    },
  };
}

export function createImplicitPriors(
  design: PriorDesign,
  inputShape: T.Shape,
  counts: PriorCounts,
  key: Key,
): ImplicitPriors {
  const inputs = countInputs(inputShape);
  switch (design.type) {
    case "network":
      return createNetworkPriors([inputs, ...design.hidden, 1], design, counts, key);
    case "cosine":
      return createCosinePriors(inputs, design.features, counts, key);
    case "convolutional":
      return createConvolutionalPriors(inputShape, counts, key);
  }
}
