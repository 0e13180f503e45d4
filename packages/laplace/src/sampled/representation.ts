import type {
  Architecture,
  Latent,
  Representation,
  RepresentationFormat,
  Units,
  Weights,
} from "@fsvi/model";
import {
  byChunks,
  count,
  flatten,
  namedWeights,
  positive,
  readNetwork,
  readStatistics,
  readWeights,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { inUserUnits } from "../posterior/joint";
import { probitLogits } from "../posterior/links";
import type { LaplaceDetails } from "../posterior/representation";
import { pushed } from "../products/tangents";
import { tangentCost } from "./features";

const TYPE = "tangent-samples";

export const linkOption = z
  .enum(["sampled", "probit"])
  .default("sampled")
  .describe(
    "For classes: the mean over the draws, which is better on data like the training set; or the probit, which is better under shift.",
  );

/** What a sampled Laplace posterior tells besides its predictions. */
export interface SampledDetails extends LaplaceDetails {
  /** Of the prior: one value, or one for each layer. */
  readonly priorPrecision: readonly number[];
  /** Those values at the start, and after each of MacKay's updates. */
  readonly precisionPath: readonly (readonly number[])[];
  /** γ, the number of directions in the weights that the data determine, as the draws estimate it. */
  readonly effectiveWeights: number;
}

interface State extends Pick<SampledDetails, "effectiveWeights"> {
  readonly architecture: Architecture;
  readonly weights: Weights;
  /** weights × samples, in the network's dtype. The weights go layer by layer, each before its bias. */
  readonly deviations: Tensor;
  readonly predictive: z.output<typeof linkOption>;
  readonly precisionPath: number[][];
}

export function tangentSamples(units: Units, state: State): Representation<SampledDetails> {
  const { architecture, weights, deviations, predictive, precisionPath, effectiveWeights } = state;
  const samples = deviations.shape[1];
  const ofRows = T.jit((x: Tensor) => {
    const outputs = (own: Weights) => architecture.apply(own, x);
    return {
      mean: T.expandDims(T.cast(outputs(weights), "float64"), 0),
      spread: T.moveAxis(pushed(outputs, weights, deviations), 2, 0),
    };
  });
  const at = (x: Tensor) => byChunks(x, 2 * samples * tangentCost(architecture), ofRows, 1);
  const paired = ({ mean, spread }: ReturnType<typeof at>) =>
    T.add(mean, T.concat([spread, T.neg(spread)]));
  const isProbit = predictive === "probit" && units.classes !== undefined;

  return {
    latent(x, gaussian): Latent {
      const { mean, spread } = at(x);
      const variance = T.mean(T.square(spread), 0, { keepDims: true });
      if (gaussian) return { mean, variance };
      return { mean: isProbit ? probitLogits(mean, variance) : paired({ mean, spread }) };
    },
    marginalDraws: isProbit ? (x) => paired(at(x)) : undefined,
    // Random mixtures of the draws have their covariance, and there can be any number of them.
    sample(x, draws, key) {
      const { mean, spread } = at(x);
      const mixed = T.matmul(
        T.randomNormal(key, [draws, samples]),
        T.reshape(spread, [samples, mean.size]),
      );
      return T.add(mean, T.div(T.reshape(mixed, mean.shape.with(0, draws)), Math.sqrt(samples)));
    },
    details: {
      ...inUserUnits(units, architecture.outputs, (x, output, other) => {
        const each = T.unstack(at(x).spread, 2);
        return T.div(T.matmul(T.transpose(each[output]), each[other]), samples);
      }),
      priorPrecision: precisionPath[precisionPath.length - 1],
      precisionPath,
      effectiveWeights,
    },
    store: () => ({
      type: TYPE,
      config: {
        network: architecture.network.toJSON(),
        samples,
        predictive,
        precisionPath,
        effectiveWeights,
      },
      tensors: {
        ...namedWeights("weights", weights),
        ...namedWeights("statistics", architecture.statistics),
        deviations,
      },
    }),
  };
}

export const tangentFormat: RepresentationFormat<SampledDetails> = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, {
      samples: count,
      predictive: linkOption,
      precisionPath: z.array(z.array(positive)).min(1),
      effectiveWeights: z.number(),
    });
    const weights = readWeights(reader, "weights", architecture);
    return tangentSamples(reader, {
      ...settings,
      architecture: architecture.withStatistics(readStatistics(reader, architecture)),
      weights,
      deviations: reader.tensor(
        "deviations",
        [flatten(weights).size, settings.samples],
        architecture.dtype,
      ),
    });
  },
};
