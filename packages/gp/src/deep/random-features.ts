// Layers that are each a random feature map, and then a linear map with Gaussian weights.
import { count } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { asRows } from "../common/standard-kernel";
import type { Kind } from "./stack";

export const designOptions = {
  hidden: z
    .array(count)
    .default([3])
    .describe("The processes in each hidden layer. With none it is one Gaussian process."),
  features: count.max(100_000).default(100).describe("J, the random frequencies of each layer."),
  kernel: z.enum(["rbf", "arc-cosine"]).default("rbf").describe("What the features tend to."),
  order: z.int().min(1).max(2).default(1).describe("Of the arc-cosine kernel."),
  frequencies: z
    .enum(["prior", "fixed", "resampled"])
    .default("fixed")
    .describe(
      "Drawn once from their prior; or with a Gaussian of their own, whose noise is fixed or resampled.",
    ),
  feedForward: z
    .boolean()
    .default(true)
    .describe("Every layer after the first reads the inputs too."),
  localReparameterization: z
    .boolean()
    .default(true)
    .describe("In training, draws each row's values and not the weights, which is less noisy."),
};

const schema = z.object(designOptions);

export type Design = z.output<typeof schema>;

type Gaussians = Record<"mean" | "logDeviation", Tensor>;

export interface FeatureLayer {
  readonly logVariance: Tensor;
  /** inputs × 1. */
  readonly logLengthscale: Tensor;
  readonly frequencies?: Gaussians;
  readonly weights: Gaussians;
}

export function featureMap(
  { kernel, order }: Pick<Design, "kernel" | "order">,
  x: Tensor,
  frequencies: Tensor,
  logVariance: Tensor,
): Tensor {
  const angles = T.matmul(x, frequencies);
  const raw =
    kernel === "rbf"
      ? T.concat([T.cos(angles), T.sin(angles)], 1)
      : T.mul(order === 1 ? T.relu(angles) : T.square(T.relu(angles)), Math.SQRT2);
  return T.mul(raw, T.div(T.exp(T.mul(logVariance, 0.5)), Math.sqrt(frequencies.shape[1])));
}

/** From N(0, exp(2 · logPrior)). */
function divergenceOf({ mean, logDeviation }: Gaussians, logPrior: T.Operand): Tensor {
  const ratio = T.mul(T.sub(logDeviation, logPrior), 2);
  return T.mul(
    T.sum(T.add(T.sub(T.expm1(ratio), ratio), T.square(T.div(mean, T.exp(logPrior))))),
    0.5,
  );
}

const drawn = ({ mean, logDeviation }: Gaussians, normals: Tensor) =>
  T.add(mean, T.mul(T.exp(logDeviation), normals));

/** Weights that start at their prior make a hidden layer pure noise, and the fit then settles on a constant. */
const START_DEVIATION = 0.1;

export const randomFeatureProcess: Kind<Design, FeatureLayer[]> = {
  type: "random-features",
  schema,
  build(design, inputShape, latents, fixedKey) {
    const { hidden, features, feedForward } = design;
    const inputs = inputShape.reduce((a, b) => a * b);
    const outputs = [...hidden, latents];
    const widths = [inputs, ...hidden.map((units) => units + (feedForward ? inputs : 0))];
    const fixed = widths.map((width, i) =>
      T.randomNormal(T.foldIn(fixedKey, i), [width, features]),
    );

    function featuresAt(layer: FeatureLayer, i: number, input: Tensor, key: Key): Tensor {
      const normals =
        design.frequencies === "resampled"
          ? T.randomNormal(T.foldIn(key, 2 * i), fixed[i].shape)
          : fixed[i];
      return featureMap(
        design,
        input,
        layer.frequencies
          ? drawn(layer.frequencies, normals)
          : T.div(normals, T.exp(layer.logLengthscale)),
        layer.logVariance,
      );
    }
    const moments = ({ weights }: FeatureLayer, phi: Tensor) => ({
      mean: T.matmul(phi, weights.mean),
      variance: T.matmul(T.square(phi), T.exp(T.mul(weights.logDeviation, 2))),
    });
    function valuesOf(
      layer: FeatureLayer,
      i: number,
      phi: Tensor,
      key: Key,
      byRow: boolean,
    ): Tensor {
      const source = T.foldIn(key, 2 * i + 1);
      if (!byRow)
        return T.matmul(
          phi,
          drawn(layer.weights, T.randomNormal(source, layer.weights.mean.shape)),
        );
      const { mean, variance } = moments(layer, phi);
      return T.add(mean, T.mul(T.sqrt(T.add(variance, 1e-12)), T.randomNormal(source, mean.shape)));
    }
    function lastFeatures(layers: FeatureLayer[], x: Tensor, key: Key, byRow: boolean): Tensor {
      const rows = asRows(x);
      const next = (phi: Tensor, layer: FeatureLayer, i: number) => {
        const values = valuesOf(layer, i, phi, key, byRow);
        return featuresAt(
          layers[i + 1],
          i + 1,
          feedForward ? T.concat([values, rows], 1) : values,
          key,
        );
      };
      return layers.slice(0, -1).reduce(next, featuresAt(layers[0], 0, rows, key));
    }

    return {
      isGaussian: hidden.length === 0 && design.frequencies !== "resampled",
      init: (key) =>
        widths.map((width, i) => {
          const shape = [design.kernel === "rbf" ? 2 * features : features, outputs[i]];
          const logScale = Math.log(width) / 2;
          const frequencies = {
            mean: T.zeros(fixed[i].shape),
            logDeviation: T.full(fixed[i].shape, -logScale),
          };
          // Resampled frequencies at their prior would carry nothing of the input.
          const settled = {
            mean: T.mul(fixed[i], Math.exp(-logScale)),
            logDeviation: T.add(frequencies.logDeviation, Math.log(START_DEVIATION)),
          };
          return {
            logVariance: T.scalar(0),
            logLengthscale: T.full([width, 1], logScale),
            frequencies: { prior: undefined, fixed: frequencies, resampled: settled }[
              design.frequencies
            ],
            weights: {
              mean: T.mul(T.randomNormal(T.foldIn(key, i), shape), i < hidden.length ? 1 : 0),
              logDeviation: T.full(shape, Math.log(START_DEVIATION)),
            },
          };
        }),
      holding: (layers, held) =>
        layers.map((layer) => ({
          ...layer,
          logVariance: held(layer.logVariance),
          logLengthscale: held(layer.logLengthscale),
        })),
      pass(layers, x, key, training) {
        const divergences = layers.map(({ weights, frequencies, logLengthscale }) =>
          T.add(
            divergenceOf(weights, 0),
            frequencies ? divergenceOf(frequencies, T.neg(logLengthscale)) : 0,
          ),
        );
        return {
          ...moments(
            layers[hidden.length],
            lastFeatures(layers, x, key, training && design.localReparameterization),
          ),
          divergence: divergences.reduce((a, b) => T.add(a, b)),
        };
      },
      draw: (layers, x, key) =>
        valuesOf(
          layers[hidden.length],
          hidden.length,
          lastFeatures(layers, x, key, false),
          key,
          false,
        ),
    };
  },
};
