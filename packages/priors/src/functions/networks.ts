// Priors made from a network like the method's own.
import {
  type Architecture,
  type Description,
  type Network,
  OptionError,
  type Problem,
  type Weights,
} from "@fsvi/model";
import {
  biasShape,
  component,
  isTrained,
  lastLayerFeatures,
  networkSchema,
  parseOptions,
  positive,
  setUpNetwork,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type FunctionPrior, gaussianFunctions, type GaussianPrior } from "./prior";

function methodsOwn(type: string, architecture?: Architecture): Architecture {
  if (architecture) return architecture;
  throw new OptionError(`The ${type} prior needs a method with a network.`);
}

/** Options of {@link featurePrior}. */
export interface FeaturePriorOptions {
  /** τ₁. Defaults to 1. */
  variance?: number;
  /** τ₂. Defaults to 0.1. */
  whiteVariance?: number;
  /** Whose features. A trained one keeps its weights, and gets the inputs as the method does. Defaults to a random copy of the method's. */
  network?: Network | Description | string;
}

const featureSchema = z.strictObject({
  variance: positive.default(1),
  whiteVariance: positive.default(0.1),
  network: networkSchema.optional(),
});

function extractor(
  problem: Problem,
  network: Network,
  key: Key,
): { architecture: Architecture; weights: Weights } {
  if (isTrained(network)) return network;
  const { architecture, settled } = setUpNetwork(problem, network);
  const weights = architecture.init(key);
  return { architecture: settled(weights), weights };
}

/**
 * Outputs that are linear in the last hidden layer h of a frozen network, plus white noise (Rudner,
 * Kapoor, Qiu and Wilson, 2023). It needs no fitting, and suits images as well as rows.
 *
 * ```math
 * K = \tau_1 H H^\top + \tau_2 I
 * ```
 */
export function featurePrior(options?: FeaturePriorOptions): GaussianPrior {
  const parsed = parseOptions("featurePrior", featureSchema, options);
  return {
    ...component("prior", "features", parsed),
    isGaussian: true,
    async fit(problem, context) {
      const { architecture, weights } = extractor(
        problem,
        parsed.network ?? methodsOwn("features", context.architecture).network,
        context.key,
      );
      const covariance = (x: Tensor) => {
        const features = T.cast(lastLayerFeatures(architecture, weights, x).features, "float64");
        return T.expandDims(
          T.addDiagonal(T.mul(T.gram(features), parsed.variance), parsed.whiteVariance),
          0,
        );
      };
      return gaussianFunctions(covariance, problem.latents);
    },
  };
}

/** Options of {@link networkPrior}. */
export interface NetworkPriorOptions {
  /** Of each weight and bias, before `scaling`. Defaults to 1. */
  variance?: number;
  /** Divides that by the layer's `outputs` (the default) or `inputs`, or by nothing. */
  scaling?: "outputs" | "inputs" | "none";
  /** Multiplies the functions. Defaults to 1, and to 40 for classes. */
  outputScale?: number;
}

const networkOptions = z.strictObject({
  variance: positive.default(1),
  scaling: z.enum(["outputs", "inputs", "none"]).default("outputs"),
  outputScale: positive.optional(),
});

/** The functions of the method's own network under independent Gaussian weights, scaled as in the code of Wang et al. (2019). */
export function networkPrior(options?: NetworkPriorOptions): FunctionPrior {
  const parsed = parseOptions("networkPrior", networkOptions, options);
  return {
    ...component("prior", "network", parsed),
    isGaussian: false,
    async fit({ likelihood }, context) {
      const architecture = methodsOwn("network", context.architecture);
      const { layers, dtype } = architecture;
      const weightsOf = (key: Key): Weights =>
        Object.fromEntries(
          layers.map((layer, i) => {
            const { name, kind, weightShape } = layer;
            const fan = {
              outputs: biasShape(layer)[0],
              inputs: weightShape.slice(0, -1).reduce((a, b) => a * b, 1),
              none: 1,
            }[parsed.scaling];
            const [weight, bias] = [weightShape, biasShape(layer)].map((shape, part) =>
              T.mul(
                T.randomNormal(T.foldIn(key, 2 * i + part), shape, dtype),
                Math.sqrt(parsed.variance / fan),
              ),
            );
            return [name, { weight: kind === "scale" ? T.add(weight, 1) : weight, bias }];
          }),
        );
      const scale = parsed.outputScale ?? (likelihood.task === "classification" ? 40 : 1);
      return {
        sample: (x, count, key) =>
          T.mul(
            T.cast(
              T.vmap((k: Key) => architecture.apply(weightsOf(k), x))(T.splitKeys(key, count)),
              "float64",
            ),
            scale,
          ),
      };
    },
  };
}
