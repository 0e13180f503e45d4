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
  commonOptions,
  describeComponent,
  getLastLayer,
  isTrained,
  parseOptions,
  setUpNetwork,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type FunctionPrior, createGaussianProcess, type GaussianPrior } from "./prior";

function requireArchitecture(type: string, architecture?: Architecture): Architecture {
  if (architecture) return architecture;
  throw new OptionError(`The ${type} prior needs a method with a network.`);
}

/** Options of {@link featurePrior}. */
export interface FeaturePriorOptions {
  /** τ₁, the variance of the weight on each feature. Defaults to 1. */
  variance?: number;
  /** τ₂, the variance of the white noise. Defaults to 0.1. */
  whiteVariance?: number;
  /** The network whose features are used. A trained one keeps its weights, and gets the inputs as the method does. Defaults to a random copy of the method's. */
  network?: Network | Description | string;
}

const featureSchema = z.strictObject({
  variance: z.number().positive().default(1),
  whiteVariance: z.number().positive().default(0.1),
  network: commonOptions.network.optional(),
});

function createFeatureExtractor(
  problem: Problem,
  network: Network,
  key: Key,
): { architecture: Architecture; weights: Weights } {
  if (isTrained(network)) return network;
  const { architecture, measureStatistics } = setUpNetwork(problem, network);
  const weights = architecture.init(key);
  return { architecture: measureStatistics(weights), weights };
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
    ...describeComponent("prior", "features", parsed),
    isGaussian: true,
    async fit(problem, context) {
      const { architecture, weights } = createFeatureExtractor(
        problem,
        parsed.network ?? requireArchitecture("features", context.architecture).network,
        context.key,
      );
      const covariance = (x: Tensor) => {
        const { features } = getLastLayer(architecture).extractFeatures(weights, x);
        const gram = T.mul(T.gram(T.cast(features, "float64")), parsed.variance);
        return T.expandDims(T.addDiagonal(gram, parsed.whiteVariance), 0);
      };
      return createGaussianProcess(covariance, problem.latents);
    },
  };
}

/** Options of {@link networkPrior}. */
export interface NetworkPriorOptions {
  /** The variance of each weight and bias, before `scaling`. Defaults to 1. */
  variance?: number;
  /** Divides that by the layer's `outputs` (the default) or `inputs`, or by nothing. */
  scaling?: "outputs" | "inputs" | "none";
  /** Multiplies the functions. Defaults to 1, and to 40 for classification. */
  outputScale?: number;
}

const networkPriorSchema = z.strictObject({
  variance: z.number().positive().default(1),
  scaling: z.enum(["outputs", "inputs", "none"]).default("outputs"),
  outputScale: z.number().positive().optional(),
});

/** The functions of the method's own network under independent Gaussian weights, scaled as in the code of Wang et al. (2019). */
export function networkPrior(options?: NetworkPriorOptions): FunctionPrior {
  const parsed = parseOptions("networkPrior", networkPriorSchema, options);
  return {
    ...describeComponent("prior", "network", parsed),
    isGaussian: false,
    async fit({ likelihood }, context) {
      const architecture = requireArchitecture("network", context.architecture);
      const { layers, dtype } = architecture;

      function drawWeights(key: Key): Weights {
        const entries = layers.map(({ name, kind, weightShape, outputShape }, i) => {
          const biasShape = outputShape.slice(-1);
          const fans = {
            outputs: biasShape[0],
            inputs: weightShape.slice(0, -1).reduce((a, b) => a * b, 1),
            none: 1,
          };
          const deviation = Math.sqrt(parsed.variance / fans[parsed.scaling]);
          const weight = T.mul(T.randomNormal(T.foldIn(key, 2 * i), weightShape, dtype), deviation);
          const bias = T.mul(T.randomNormal(T.foldIn(key, 2 * i + 1), biasShape, dtype), deviation);
          return [name, { weight: kind === "scale" ? T.add(weight, 1) : weight, bias }];
        });
        return Object.fromEntries(entries);
      }

      const scale = parsed.outputScale ?? (likelihood.task === "classification" ? 40 : 1);
      return {
        sample(x, count, key) {
          const drawFunction = (drawKey: Key) => architecture.apply(drawWeights(drawKey), x);
          return T.mul(T.cast(T.vmap(drawFunction)(T.splitKeys(key, count)), "float64"), scale);
        },
      };
    },
  };
}
