// Trains a flow on top of a Gaussian over weights, and keeps draws of the result.
import {
  type Batch,
  type Diagnostics,
  type FitContext,
  type Likelihood,
  type LikelihoodParams,
  type Representation,
  train,
  type WeightGaussian,
  type Weights,
  weightSamples,
} from "@fsvi/model";
import {
  count,
  expectedNll,
  headSamples,
  inPhase,
  lastLayer,
  lastLayerFeatures,
  mapInTurn,
  optimizerSchema,
  positive,
  predictiveSamplesOption,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flowSchema } from "./compose";
import { flowBound } from "./fit-density";

export const refinementSchema = z.strictObject({
  flow: flowSchema.prefault({ type: "radial", centers: "origin" }),
  priorPrecision: positive.optional(),
  base: z.enum(["posterior", "standard"]).default("posterior"),
  steps: count.default(2000),
  batchSize: count.default(128),
  optimizer: optimizerSchema.prefault({ type: "adam", learningRate: 1e-3 }),
  predictiveSamples: predictiveSamplesOption,
});

/** What the weights should explain. */
export interface Observations {
  readonly x: Tensor;
  readonly y: Tensor;
  readonly likelihood: Likelihood;
  readonly noise: LikelihoodParams;
}

const FEATURE_ROWS = 500;

/** The inputs of the part of the network that varies, and its outputs for a vector of weights. */
function varyingPart({ architecture, lastLayerOnly, mean, weightsAt }: WeightGaussian, x: Tensor) {
  if (!lastLayerOnly)
    return {
      inputs: T.cast(x, architecture.dtype),
      apply: (vector: Tensor, rows: Tensor) => architecture.apply(weightsAt(vector), rows),
    };
  const head = lastLayer(architecture);
  const fixed = weightsAt(mean);
  const features = T.jit((rows: Tensor) => lastLayerFeatures(architecture, fixed, rows).features);
  const chunks = Array.from({ length: Math.ceil(x.shape[0] / FEATURE_ROWS) }, (_, i) =>
    features(T.slice(x, i * FEATURE_ROWS, Math.min((i + 1) * FEATURE_ROWS, x.shape[0]))),
  );
  return {
    inputs: T.concat(chunks),
    apply: (vector: Tensor, rows: Tensor) => head.apply(weightsAt(vector)[head.name], rows),
  };
}

/** A batch's estimate of log p(y, w), up to a constant. Only the likelihood is scaled up to all the rows. */
export function logJoint(
  { likelihood, noise }: Pick<Observations, "likelihood" | "noise">,
  precision: T.Operand,
  vector: Tensor,
  f: Tensor,
  batch: Batch,
): Tensor {
  return T.sub(
    T.mul(expectedNll(likelihood, noise, T.cast(f, "float64"), batch), -batch.total),
    T.mul(T.sum(T.mul(T.square(vector), precision)), 0.5),
  );
}

export async function refineGaussian(
  gaussian: WeightGaussian,
  observations: Observations,
  options: z.output<typeof refinementSchema>,
  { key, monitor }: FitContext,
): Promise<{ representation: Representation; diagnostics: Diagnostics }> {
  const { architecture, mean, weightsAt } = gaussian;
  const [initKey, trainKey, predictKey] = T.splitKey(key, 3);
  const bijection = options.flow.build(mean.size);
  const draw =
    options.base === "standard" ? (k: Key) => T.randomNormal(k, mean.shape) : gaussian.draw;
  const precision = options.priorPrecision ?? gaussian.priorPrecision ?? 1;
  const { inputs, apply } = varyingPart(gaussian, observations.x);

  const { params, diagnostics } = await train(
    {
      params: T.jit(() => bijection.init(initKey, draw))(),
      data: { x: inputs, y: T.cast(observations.y, "float64") },
      loss(current, batch, stepKey) {
        const target = (vector: Tensor) =>
          logJoint(observations, precision, vector, apply(vector, batch.x), batch);
        return T.div(
          T.sum(flowBound(bijection, current, T.expandDims(draw(stepKey), 0), target)),
          -batch.total,
        );
      },
    },
    { ...options, validationFraction: 0, patience: 1 },
    { key: trainKey, monitor: inPhase(monitor, "refining") },
  );

  const membersOf = T.jit((keep: (weights: Weights) => Weights) => {
    const { value } = bijection.forward(
      params,
      mapInTurn(draw, T.splitKeys(predictKey, options.predictiveSamples)),
    );
    return T.vmap((vector: Tensor) => keep(weightsAt(vector)))(value);
  });
  if (!gaussian.lastLayerOnly)
    return {
      representation: weightSamples(
        architecture,
        membersOf((all) => all),
      ),
      diagnostics,
    };
  const { name } = lastLayer(architecture);
  return {
    representation: headSamples(
      architecture,
      weightsAt(mean),
      membersOf((all) => ({ [name]: all[name] }))[name],
    ),
    diagnostics,
  };
}
