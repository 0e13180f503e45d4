import type {
  Architecture,
  Latent,
  Representation,
  RepresentationFormat,
  Units,
  Weights,
} from "@fsvi/model";
import { mapChunks, nameTensors, readNetwork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { pushForward } from "../../jacobian/products";
import { countActivations } from "../../jacobian/view";
import { exposeCovariance } from "../../posterior/joint";
import { probitLogits } from "../../posterior/links";
import type { LaplaceDetails } from "../../posterior/representation";

const FORMAT_TYPE = "tangent-samples";

export const linkOption = z
  .enum(["sampled", "probit"])
  .default("sampled")
  .describe(
    "For classification: the mean over the draws, which is better on data like the training set; or the probit, which is better under distribution shift.",
  );

/** What a sampled Laplace posterior offers besides its predictions. */
export interface SampledDetails extends LaplaceDetails {
  /** The precision of the prior on the weights: one value, or one for each layer. */
  readonly priorPrecision: readonly number[];
  /** Those values at the start, and after each of MacKay's updates. */
  readonly precisionPath: readonly (readonly number[])[];
  /** γ, the number of directions in the weights that the data determine, as the draws estimate it. */
  readonly effectiveWeights: number;
}

interface TangentState extends Pick<SampledDetails, "effectiveWeights"> {
  readonly architecture: Architecture;
  readonly weights: Weights;
  /**
   * Draws of the weights less the trained ones, as weights × samples in the network's dtype. The weights go
   * layer by layer, each before its bias.
   */
  readonly perturbations: Tensor;
  readonly predictive: z.output<typeof linkOption>;
  readonly precisionPath: number[][];
}

/** The network's outputs, and the change that each draw makes to them in the linearised network. */
interface Tangents {
  /** 1 × n × outputs. */
  readonly mean: Tensor;
  /** samples × n × outputs. */
  readonly changes: Tensor;
}

/** The outputs under each draw and under its negative. */
function toAntitheticDraws({ mean, changes }: Tangents): Tensor {
  return T.add(mean, T.concat([changes, T.neg(changes)]));
}

/** A posterior held as draws of the weights, which predict through the linearised network. */
export function tangentSamples(units: Units, state: TangentState): Representation<SampledDetails> {
  const { architecture, weights, perturbations, predictive, precisionPath, effectiveWeights } =
    state;
  const samples = perturbations.shape[1];
  const usesProbit = predictive === "probit" && units.classes !== undefined;

  const predictChunk = T.jit((x: Tensor): Tangents => {
    const forward = (input: Weights) => architecture.apply(input, x);
    return {
      mean: T.expandDims(T.cast(forward(weights), "float64"), 0),
      changes: T.moveAxis(pushForward(forward, weights, perturbations), 2, 0),
    };
  });
  const rowCost = 2 * samples * countActivations(architecture);
  const predictTangents = (x: Tensor) => mapChunks(x, rowCost, predictChunk, 1);

  function computeCovariance(x: Tensor, output: number, other: number): Tensor {
    const changes = T.unstack(predictTangents(x).changes, 2);
    return T.div(T.matmul(T.transpose(changes[output]), changes[other]), samples);
  }

  return {
    latent(x, isGaussian): Latent {
      const { mean, changes } = predictTangents(x);
      const variance = T.mean(T.square(changes), 0, { keepDims: true });
      if (isGaussian) return { mean, variance };
      if (usesProbit) return { mean: probitLogits(mean, variance) };
      return { mean: toAntitheticDraws({ mean, changes }) };
    },
    marginalDraws: usesProbit ? (x) => toAntitheticDraws(predictTangents(x)) : undefined,
    // Random linear combinations of the stored draws have their covariance, and there can be any number of them.
    sample(x, draws, key) {
      const { mean, changes } = predictTangents(x);
      const coefficients = T.randomNormal(key, [draws, samples]);
      const combinations = T.matmul(coefficients, T.reshape(changes, [samples, mean.size]));
      return T.add(
        mean,
        T.div(T.reshape(combinations, mean.shape.with(0, draws)), Math.sqrt(samples)),
      );
    },
    details: {
      ...exposeCovariance(units, architecture.outputs, computeCovariance),
      priorPrecision: precisionPath[precisionPath.length - 1],
      precisionPath,
      effectiveWeights,
    },
    store: () => ({
      type: FORMAT_TYPE,
      config: {
        network: architecture.network.toJSON(),
        samples,
        predictive,
        precisionPath,
        effectiveWeights,
      },
      tensors: {
        ...nameTensors("weights", weights),
        ...nameTensors("statistics", architecture.statistics),
        deviations: perturbations,
      },
    }),
  };
}

export const tangentFormat: RepresentationFormat<SampledDetails> = {
  type: FORMAT_TYPE,
  restore(reader) {
    const { architecture, settings, readWeights } = readNetwork(reader, {
      samples: z.int().positive(),
      predictive: linkOption,
      precisionPath: z.array(z.array(z.number().positive())).min(1),
      effectiveWeights: z.number(),
    });
    const weights = readWeights("weights");
    return tangentSamples(reader, {
      ...settings,
      architecture,
      weights,
      perturbations: reader.tensor(
        "deviations",
        [T.ravelTree(weights).size, settings.samples],
        architecture.dtype,
      ),
    });
  },
};
