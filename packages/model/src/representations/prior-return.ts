// A network that gives way to its Gaussian process prior where the data say little.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { kernelSchema } from "../kernels/built-in/algebra";
import { conditionOnReference } from "../kernels/conditional";
import { samplePosteriorPaths } from "../kernels/paths";
import { StandardKernel } from "../kernels/standard-kernel";
import { parseOptions } from "../options/parse";
import { measureExcess } from "../safeguards/input-range";
import { nameTensors } from "../saving/trees";
import { mapChunks } from "../training/work";
import { gaussianWeightsFormat } from "./gaussian-weights";
import type { Latent, Representation, RepresentationFormat } from "./representation";
import { weightSamplesFormat } from "./weight-samples";

const TYPE = "prior-return";

/** The prior of one latent function, or of all if they share it. */
export interface ReferencePrior {
  readonly kernel: StandardKernel;
  /** Of the values at the reference points. */
  readonly noiseVariance: number;
  /** λ₀, the information from which the network is trusted in full. */
  readonly enoughInformation: number;
}

/** Where the network is pinned to its prior, in standardised units and float64. */
export interface Reference {
  readonly priors: readonly ReferencePrior[];
  /** Z, as M × columns. */
  readonly points: Tensor;
  /** The network's mean there, as M × latents. */
  readonly values: Tensor;
  /** The least and the greatest training value of each column. */
  readonly low: Tensor;
  readonly high: Tensor;
  /** For the draws that stand for the prior in a mixture of points. */
  readonly key: Key;
}

/** The trust in the network falls by a factor of e this many widths outside a column's range. */
const RANGE_DECAY = 0.25;

/** Draws in opposite pairs, scaled to a variance of exactly 1, as components × 1 × latents. */
function drawBalancedNormals(key: Key, components: number, latents: number): Tensor {
  if (components === 1) return T.zeros([1, 1, latents]);
  const half = T.randomNormal(key, [Math.floor(components / 2), 1, latents]);
  const draws = T.concat([half, T.neg(half), T.zeros([components % 2, 1, latents])]);
  return T.div(draws, T.sqrt(T.mean(T.square(draws), 0)));
}

/**
 * Blends a network f with the prior given the network's mean at M reference points,
 *
 * ```math
 * t f(x) + (1 - t)\, \mu(x) + \sqrt{1 - t^2}\, r(x), \qquad t = \min(1, \lambda(x) / \lambda_0)\, e^{-(4d)^2},
 * ```
 *
 * where μ and r are that conditional prior's mean and its spread, λ is the precision that the points add to the
 * prior's at x, and d is how far x lies outside the training range. It costs M² a row for each kernel.
 */
export function priorReturn<Network extends Representation>(
  network: Network,
  reference: Reference,
): Network {
  const { priors, points, values, low, high, key } = reference;
  const [size, latents] = values.shape;
  const latentsPerPrior = latents / priors.length;
  const conditioned = priors.map((prior, i) => {
    const { factor, evaluate } = conditionOnReference(prior.kernel, points, prior.noiseVariance);
    const own = T.slice(values, i * latentsPerPrior, (i + 1) * latentsPerPrior, 1);
    return { ...prior, factor, evaluate, whitened: T.solveTriangular(factor, own) };
  });

  /** t, μ and the variance of r, each as n × latents. */
  const evaluateChunk = T.jit((x: Tensor) => {
    const withinRange = T.exp(T.neg(T.square(T.div(measureExcess({ low, high }, x), RANGE_DECAY))));
    const parts = conditioned.map(({ evaluate, whitened, enoughInformation }) => {
      const { projection, variance, information } = evaluate(x);
      const mean = T.matmul(T.transpose(projection), whitened);
      const toColumns = (column: Tensor) => T.broadcastTo(T.expandDims(column, 1), mean.shape);
      const informed = toColumns(T.minimum(T.div(information, enoughInformation), 1));
      return { trust: T.mul(informed, withinRange), mean, variance: toColumns(variance) };
    });
    const [first, ...others] = parts;
    return T.treeMap((...columns) => T.concat(columns, 1), first, ...others);
  });
  const evaluatePrior = (x: Tensor) => mapChunks(T.cast(x, "float64"), 4 * size, evaluateChunk);

  type Prior = ReturnType<typeof evaluatePrior>;
  const blendMeans = (f: Tensor, { trust, mean }: Prior) =>
    T.add(mean, T.mul(trust, T.sub(T.cast(f, "float64"), mean)));
  const getPriorShare = ({ trust }: Prior) => T.sub(1, T.square(trust));

  const blend = T.jit((own: Latent, prior: Prior, gaussian: boolean): Latent => {
    const mean = blendMeans(own.mean, prior);
    const added = T.mul(getPriorShare(prior), prior.variance);
    if (!gaussian) {
      const normals = drawBalancedNormals(key, mean.shape[0], latents);
      return { mean: T.add(mean, T.mul(T.sqrt(added), normals)) };
    }
    const kept = own.variance ? T.mul(T.square(prior.trust), T.cast(own.variance, "float64")) : 0;
    return { mean, variance: T.broadcastTo(T.add(kept, added), mean.shape) };
  });

  /** Draws of r, as count × n × latents. */
  function sampleSpread(x: Tensor, count: number, sampleKey: Key): Tensor {
    const draws = Array.from({ length: latents }, (_, latent) => {
      const { kernel, factor, noiseVariance } = conditioned[Math.floor(latent / latentsPerPrior)];
      const given = {
        points,
        factor,
        ridge: T.scalar(noiseVariance),
        whitened: T.zeros([size, 1]),
      };
      const paths = samplePosteriorPaths(kernel, given, {
        count,
        key: T.foldIn(sampleKey, latent),
      });
      return T.transpose(mapChunks(T.cast(x, "float64"), size, paths));
    });
    return T.stack(draws, 2);
  }

  return {
    ...network,
    latent: (x, gaussian) => blend(network.latent(x, gaussian), evaluatePrior(x), gaussian),
    sample(x, count, sampleKey) {
      const prior = evaluatePrior(x);
      const spread = sampleSpread(x, count, T.foldIn(sampleKey, -1));
      const blended = blendMeans(network.sample(x, count, sampleKey), prior);
      return T.add(blended, T.mul(T.sqrt(getPriorShare(prior)), spread));
    },
    store() {
      const { type, config, tensors } = network.store();
      const described = priors.map(({ kernel, noiseVariance, enoughInformation }) => ({
        kernel: kernel.userKernel.toJSON(),
        unit: kernel.varianceUnit,
        noiseVariance,
        enoughInformation,
      }));
      return {
        type: TYPE,
        config: { network: { type, config }, priors: described, points: size },
        tensors: { ...tensors, ...nameTensors("reference", { points, values, low, high, key }) },
      };
    },
  };
}

const NETWORK_FORMATS = {
  [gaussianWeightsFormat.type]: gaussianWeightsFormat,
  [weightSamplesFormat.type]: weightSamplesFormat,
};

const positive = z.number().positive();
const configSchema = z.strictObject({
  network: z.strictObject({ type: z.enum(Object.keys(NETWORK_FORMATS)), config: z.unknown() }),
  priors: z
    .array(
      z.strictObject({
        kernel: kernelSchema,
        unit: positive,
        noiseVariance: positive,
        enoughInformation: positive,
      }),
    )
    .min(1),
  points: z.int().positive(),
});

export const priorReturnFormat: RepresentationFormat = {
  type: TYPE,
  restore(reader) {
    const { network, priors, points } = parseOptions("settings", configSchema, reader.config);
    const { inputShape, inputs, latents } = reader;
    if (inputShape.length > 1 || ![1, latents].includes(priors.length))
      throw new Error("its priors do not fit its network");
    const read = (name: string, shape: T.Shape) =>
      reader.tensor(`reference.${name}`, shape, "float64");
    return priorReturn(
      NETWORK_FORMATS[network.type].restore({ ...reader, config: network.config }),
      {
        priors: priors.map(({ kernel, unit, ...rest }) => ({
          ...rest,
          kernel: new StandardKernel(kernel, inputs, unit),
        })),
        points: read("points", [points, ...inputShape]),
        values: read("values", [points, latents]),
        low: read("low", inputShape),
        high: read("high", inputShape),
        key: reader.tensor("reference.key", [2], "int32"),
      },
    );
  },
};
