// What the variational methods share: a mean-field Gaussian, trained on a likelihood and a divergence.
import {
  type Architecture,
  type Batch,
  type FitContext,
  type Fitted,
  gaussianWeights,
  type LikelihoodParams,
  type MeanField,
  train,
  type TrainingSettings,
  type Weights,
} from "@fsvi/model";
import {
  count,
  networkPresets,
  type NetworkSetup,
  positive,
  predictiveSamplesOption,
  scoreHeldOut,
  VALIDATION_SAMPLES,
} from "@fsvi/model/internal";
import {
  add,
  cast,
  full,
  type Key,
  mul,
  splitKey,
  splitKeys,
  type Tensor,
  treeMap,
  vmap,
} from "@fsvi/tensor-core";
import { z } from "zod";

export const klWeightOption = (
  standard: number | "batch",
): z.ZodDefault<z.ZodUnion<readonly [z.ZodNumber, z.ZodLiteral<"batch">]>> =>
  z
    .union([positive, z.literal("batch")])
    .default(standard)
    .describe(
      'β, by which the divergence from the prior is multiplied. 1 counts it once for all the data, as Bayes\' rule does, and "batch" once for each batch.',
    );

// The return type is the schemas' own, from which each method's option types are derived.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function variationalOptions(defaults: {
  initialVariance: number;
  trainingSamples?: number;
  klWeight?: number | "batch";
}) {
  return {
    initialVariance: positive
      .default(defaults.initialVariance)
      .describe("The variance that each weight starts with."),
    klWeight: klWeightOption(defaults.klWeight ?? 1),
    trainingSamples: count
      .max(1000)
      .default(defaults.trainingSamples ?? 1)
      .describe("Draws per step, where the expected likelihood is sampled."),
    predictiveSamples: predictiveSamplesOption,
  };
}

/** A convolution's weights are small and many, and trained ones are precise, so both start with little noise. */
export const variationalPresets = {
  images: { ...networkPresets.images, initialVariance: 1e-6, predictiveSamples: 10 },
  trained: { ...networkPresets.trained, initialVariance: 1e-6 },
};

export function isotropic(mean: Weights, variance: number): MeanField {
  return {
    mean,
    logVariance: treeMap((leaf) => full(leaf.shape, Math.log(variance), leaf.dtype), mean),
  };
}

/** Stacks `count` results of `draw`, each with a key of its own, as one batched computation. */
export const draws = (draw: (key: Key) => Tensor, count: number, key: Key): Tensor =>
  vmap(draw)(splitKeys(key, count));

/** A variational objective. Its function gets the architecture with the statistics of the step's batch. */
export interface Bound {
  /** Whether predictions use the linearised network. */
  readonly linearized: boolean;
  /** Further tensors to train beside the distribution. */
  readonly extra?: Tensor;
  /** The batch's mean of −E_q log p(y | f), and the distance from the prior. */
  terms(
    architecture: Architecture,
    params: VariationalParams,
    batch: Batch,
    key: Key,
  ): { expectedNll: Tensor; divergence: Tensor };
}

interface VariationalParams {
  readonly q: MeanField;
  readonly noise: LikelihoodParams;
  readonly extra?: Tensor;
}

/** For two terms that share no work. */
export function separately(parts: {
  expectedNll(
    architecture: Architecture,
    q: MeanField,
    noise: LikelihoodParams,
    batch: Batch,
    key: Key,
  ): Tensor;
  divergence(architecture: Architecture, q: MeanField, key: Key): Tensor;
}): Bound["terms"] {
  return (architecture, { q, noise }, batch, key) => {
    const [fitKey, priorKey] = splitKey(key);
    return {
      expectedNll: parts.expectedNll(architecture, q, noise, batch, fitKey),
      divergence: parts.divergence(architecture, q, priorKey),
    };
  };
}

/** What a divergence is multiplied by, beside a batch's mean loss. */
export const shareOf = (klWeight: number | "batch", batch: Batch): number =>
  klWeight === "batch" ? 1 / batch.weights.size : klWeight / batch.total;

export interface FittedMeanField extends Fitted {
  readonly representation: ReturnType<typeof gaussianWeights>;
}

/** Minimises the expected negative log likelihood per row, plus β times the divergence over the number of rows. */
export async function fitVariational(
  { architecture, likelihood, noise, data, settled }: NetworkSetup,
  { linearized, extra, terms }: Bound,
  options: TrainingSettings & {
    initialVariance: number;
    klWeight: number | "batch";
    predictiveSamples: number;
  },
  { key, monitor }: FitContext,
): Promise<FittedMeanField> {
  const [initKey, trainKey, predictKey] = splitKey(key, 3);
  const { params, diagnostics } = await train<VariationalParams>(
    {
      params: { q: isotropic(architecture.init(initKey), options.initialVariance), noise, extra },
      data,
      // Before this the variances are still near their start, whatever the held-out rows say.
      burnIn: 0.05,
      loss(current, batch, stepKey) {
        const { statistics } = architecture.applyToBatch(current.q.mean, batch.x);
        const { expectedNll, divergence } = terms(
          architecture.withStatistics(statistics),
          current,
          batch,
          stepKey,
        );
        return add(
          expectedNll,
          cast(mul(divergence, shareOf(options.klWeight, batch)), architecture.dtype),
        );
      },
      validate({ q, noise: trained, ...rest }, batch, drawKey) {
        const posterior = gaussianWeights(settled(q.mean), q, {
          linearized,
          samples: Math.min(options.predictiveSamples, VALIDATION_SAMPLES),
          key: drawKey,
        });
        const scored = scoreHeldOut(posterior, likelihood, trained, batch);
        return { params: { q, noise: scored.noise, ...rest }, loss: scored.loss };
      },
    },
    options,
    { key: trainKey, monitor },
  );
  const representation = gaussianWeights(settled(params.q.mean), params.q, {
    linearized,
    samples: options.predictiveSamples,
    key: predictKey,
  });
  return { representation, likelihoodParams: params.noise, diagnostics };
}
