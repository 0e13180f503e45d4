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
  weightSamples,
} from "@fsvi/model";
import {
  commonOptions,
  expectedNll,
  getLastLayer,
  headSamples,
  renamePhase,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flowSchema } from "./compose";
import { flowBound } from "./fit-density";

export const refinementSchema = z.strictObject({
  flow: flowSchema
    .prefault({ type: "radial", centers: "origin" })
    .describe(
      "The flow to fit: radial, planar, affine, affine-coupling, spline-coupling or composed.",
    ),
  priorPrecision: z
    .number()
    .positive()
    .optional()
    .describe(
      "The precision τ of the Gaussian prior on the weights. Defaults to that of a Laplace posterior's own prior, and otherwise to 1.",
    ),
  base: z
    .enum(["posterior", "standard"])
    .default("posterior")
    .describe("The flow's base distribution: the Gaussian posterior, or a standard normal."),
  steps: z.int().positive().default(2000).describe("The gradient steps that train the flow."),
  batchSize: z.int().positive().default(128).describe("Rows per step."),
  optimizer: commonOptions.optimizer
    .prefault({ type: "adam", learningRate: 1e-3 })
    .describe("The flow's optimiser: adam, sgd or adagrad, with a schedule."),
  predictiveSamples: commonOptions.predictiveSamples,
});

/** The standardised training data, and their likelihood. */
export interface Observations {
  readonly x: Tensor;
  readonly y: Tensor;
  readonly likelihood: Likelihood;
  /** The parameters of the likelihood, which stay fixed. */
  readonly likelihoodParams: LikelihoodParams;
}

/** The part of a network whose weights the Gaussian covers. */
interface Subnetwork {
  /** Its inputs at the training rows. */
  readonly inputs: Tensor;
  /** Its outputs at some of those inputs, for a vector of weights. */
  apply(vector: Tensor, inputs: Tensor): Tensor;
}

/** Features are computed for this many rows at a time. */
const CHUNK_ROWS = 500;

/** The whole network; or its last layer, with the features before it computed once. */
function selectSubnetwork(gaussian: WeightGaussian, x: Tensor): Subnetwork {
  const { architecture, lastLayerOnly, mean, weightsAt } = gaussian;
  if (!lastLayerOnly)
    return {
      inputs: T.cast(x, architecture.dtype),
      apply: (vector, inputs) => architecture.apply(weightsAt(vector), inputs),
    };

  const head = getLastLayer(architecture).layer;
  const meanWeights = weightsAt(mean);
  const computeFeatures = T.jit(
    (chunk: Tensor) => getLastLayer(architecture).extractFeatures(meanWeights, chunk).features,
  );
  const rows = x.shape[0];
  const chunks: Tensor[] = [];
  for (let start = 0; start < rows; start += CHUNK_ROWS)
    chunks.push(computeFeatures(T.slice(x, start, Math.min(start + CHUNK_ROWS, rows))));
  return {
    inputs: T.concat(chunks),
    apply: (vector, features) => head.apply(weightsAt(vector)[head.name], features),
  };
}

/** A batch's estimate of log p(y, w), up to a constant. Only the likelihood is scaled up to all the rows. */
export function logJoint(
  { likelihood, likelihoodParams }: Pick<Observations, "likelihood" | "likelihoodParams">,
  priorPrecision: T.Operand,
  vector: Tensor,
  outputs: Tensor,
  batch: Batch,
): Tensor {
  const meanNll = expectedNll(likelihood, likelihoodParams, T.cast(outputs, "float64"), batch);
  const logLikelihood = T.mul(meanNll, -batch.total);
  const negativeLogPrior = T.mul(T.sum(T.mul(T.square(vector), priorPrecision)), 0.5);
  return T.sub(logLikelihood, negativeLogPrior);
}

/** A mixture of networks, one for each row of `drawVectors()`. If only the last layer varies, they share the rest. */
function buildMixture(gaussian: WeightGaussian, drawVectors: () => Tensor): Representation {
  const { architecture, lastLayerOnly, mean, weightsAt } = gaussian;
  if (!lastLayerOnly) {
    const drawNetworks = T.jit(() => T.vmap((vector: Tensor) => weightsAt(vector))(drawVectors()));
    return weightSamples(architecture, drawNetworks());
  }
  const { name } = getLastLayer(architecture).layer;
  const drawHeads = T.jit(() => T.vmap((vector: Tensor) => weightsAt(vector)[name])(drawVectors()));
  return headSamples(architecture, weightsAt(mean), drawHeads());
}

/** Fits a flow to the posterior over the Gaussian's weights, by the objective of `refine`. */
export async function refineGaussian(
  gaussian: WeightGaussian,
  observations: Observations,
  options: z.output<typeof refinementSchema>,
  { key, monitor }: FitContext,
): Promise<{ representation: Representation; diagnostics: Diagnostics }> {
  const [initKey, trainKey, predictKey] = T.splitKey(key, 3);
  const bijection = options.flow.build(gaussian.mean.size);
  const drawStandard = (drawKey: Key) => T.randomNormal(drawKey, gaussian.mean.shape);
  const drawBase = options.base === "standard" ? drawStandard : gaussian.draw;
  const priorPrecision = options.priorPrecision ?? gaussian.priorPrecision ?? 1;
  const { inputs, apply } = selectSubnetwork(gaussian, observations.x);

  /** The negative bound per row, from one draw. */
  function loss(params: unknown, batch: Batch, stepKey: Key): Tensor {
    const logDensity = (vector: Tensor) =>
      logJoint(observations, priorPrecision, vector, apply(vector, batch.x), batch);
    const draws = T.expandDims(drawBase(stepKey), 0);
    return T.div(T.sum(flowBound(bijection, params, draws, logDensity)), -batch.total);
  }
  const { params, diagnostics } = await train(
    {
      params: T.jit(() => bijection.init(initKey, drawBase))(),
      data: { x: inputs, y: T.cast(observations.y, "float64") },
      loss,
    },
    { ...options, validationFraction: 0, patience: 1 },
    { key: trainKey, monitor: renamePhase(monitor, "refining") },
  );

  const representation = buildMixture(gaussian, () => {
    const draws = T.mapSequentially(drawBase, T.splitKeys(predictKey, options.predictiveSamples));
    return bijection.forward(params, draws).value;
  });
  return { representation, diagnostics };
}
