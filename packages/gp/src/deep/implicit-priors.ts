// Trainable priors over scalar functions. Their noise is drawn once, since each coefficient belongs to one function.
import { layeredNetwork, OptionError, type Weights } from "@fsvi/model";
import { count, lastLayer, lastLayerFeatures } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { asRows } from "../common/standard-kernel";

const variants = z.discriminatedUnion("type", [
  z.strictObject({
    type: z.literal("network"),
    hidden: z.array(count).default([10, 10]),
    constrained: z.boolean().default(true),
  }),
  z.strictObject({ type: z.literal("cosine"), features: count.default(500) }),
  z.strictObject({ type: z.literal("convolutional") }),
]);

export const implicitPriorSchema = z.union([
  z.enum(["network", "cosine", "convolutional"]).transform((type) => variants.parse({ type })),
  variants,
]);

export type PriorDesign = z.output<typeof variants>;

/** Several priors of one design, each with its own draws. */
export interface Priors<Params = unknown> {
  init(key: Key): Params;
  /** priors × draws × n. */
  functions(params: Params, x: Tensor): Tensor;
}

type Gaussians = Record<"mean" | "logDeviation", Tensor>;

/** A tanh network with Gaussian weights, which if constrained have one mean and deviation in each tensor. */
function networks(
  widths: number[],
  constrained: boolean,
  [priors, draws]: number[],
  key: Key,
): Priors<Gaussians[][]> {
  const shapes = widths.slice(1).map((units, i) => [
    [widths[i], units],
    [1, units],
  ]);
  const noise = shapes.map((pair, i) =>
    pair.map((shape, part) =>
      T.randomNormal(T.foldIn(key, 2 * i + part), [priors, draws, ...shape]),
    ),
  );
  const start = (shape: number[]): Gaussians => {
    const zeros = T.zeros([priors, 1, ...(constrained ? [1, 1] : shape)]);
    return { mean: zeros, logDeviation: zeros };
  };
  return {
    init: () => shapes.map((pair) => pair.map(start)),
    functions(params, x) {
      const through = (input: Tensor, layer: Gaussians[], i: number) => {
        const [weight, bias] = layer.map(({ mean, logDeviation }, part) =>
          T.add(mean, T.mul(T.exp(logDeviation), noise[i][part])),
        );
        return T.add(T.matmul(i > 0 ? T.tanh(input) : input, weight), bias);
      };
      return T.squeeze(params.reduce(through, asRows(x)), 3);
    },
  };
}

/** Sums of random cosines, which tend to an RBF process. */
function cosines(
  inputs: number,
  features: number,
  [priors, draws]: number[],
  key: Key,
): Priors<Record<"logLengthscale" | "logDeviation", Tensor>> {
  const [frequencyKey, phaseKey, weightKey] = T.splitKey(key, 3);
  const frequencies = T.randomNormal(frequencyKey, [priors, inputs, features]);
  const phases = T.mul(T.randomUniform(phaseKey, [priors, 1, features]), 2 * Math.PI);
  const weights = T.mul(
    T.randomNormal(weightKey, [priors, draws, features]),
    Math.sqrt(2 / features),
  );
  return {
    init: () => ({
      logLengthscale: T.full([priors, 1, inputs], Math.log(inputs) / 2),
      logDeviation: T.zeros([priors, 1, 1]),
    }),
    functions({ logLengthscale, logDeviation }, x) {
      const waves = T.cos(
        T.add(T.matmul(T.div(asRows(x), T.exp(logLengthscale)), frequencies), phases),
      );
      return T.mul(T.matmul(weights, T.transpose(waves)), T.exp(logDeviation));
    },
  };
}

/** A Gaussian linear layer on two plain convolutions. */
function convolutions(
  inputShape: T.Shape,
  counts: number[],
  key: Key,
): Priors<{ body: Weights; head: Gaussians[][] }> {
  if (inputShape.length < 3) throw new OptionError("The convolutional prior needs images.");
  const stage = (filters: number) =>
    [{ type: "conv", filters, padding: "same", activation: "tanh" }, { type: "maxPool" }] as const;
  const body = layeredNetwork({
    layers: [...stage(4), ...stage(8), { type: "flatten" }, { type: "dense" }],
  }).build(inputShape, 1);
  const [width] = lastLayer(body).weightShape;
  const head = networks([width, 1], true, counts, key);
  return {
    init: (source) => ({ body: body.init(source), head: head.init(source) }),
    functions: (params, x) =>
      head.functions(
        params.head,
        T.div(
          T.cast(lastLayerFeatures(body, params.body, x).features, "float64"),
          Math.sqrt(width),
        ),
      ),
  };
}

export function priorsOf(
  design: PriorDesign,
  inputShape: T.Shape,
  counts: [priors: number, draws: number],
  key: Key,
): Priors {
  const inputs = inputShape.reduce((a, b) => a * b);
  if (design.type === "convolutional") return convolutions(inputShape, counts, key);
  return design.type === "cosine"
    ? cosines(inputs, design.features, counts, key)
    : networks([inputs, ...design.hidden, 1], design.constrained, counts, key);
}
