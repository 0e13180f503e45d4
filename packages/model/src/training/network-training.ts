// What all methods that train a network have in common.
import {
  add,
  cast,
  gather,
  jit,
  log,
  mean,
  mul,
  square,
  sub,
  sum,
  type Tensor,
  treeMap,
} from "@fsvi/tensor-core";
import { z } from "zod";
import type { Problem } from "../data/problem";
import { NOISE_FLOOR } from "../likelihoods/gaussian";
import { type Likelihood, type LikelihoodParams, logLikelihood } from "../likelihoods/likelihood";
import { likelihoodSchema } from "../likelihoods/schema";
import type { MlpOptions } from "../networks/mlp";
import type { Architecture, Network, Weights } from "../networks/network";
import { networkSchema } from "../networks/schema";
import { isTrained, type TrainedNetwork } from "../networks/trained";
import { optimizerSchema } from "../optimization/optimizers";
import { count } from "../options/parse";
import type { Batch } from "./batches";

export const standardizeOption = z
  .boolean()
  .default(true)
  .describe(
    "Centres and scales inputs and targets by the training data. Results are in your units either way.",
  );

interface Defaults {
  steps: number;
  batchSize?: number;
  learningRate?: number;
  validationFraction?: number;
  network?: MlpOptions;
}

// The return type is the schemas' own, from which each method's option types are derived.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function networkOptions({
  steps,
  batchSize = 128,
  learningRate = 0.01,
  validationFraction = 0.1,
  network,
}: Defaults) {
  return {
    network: networkSchema
      .prefault({ type: "mlp", ...network })
      .describe(
        "mlp, lenet, small-cnn, small-resnet, layered, helmholtz, or a trained network to start from.",
      ),
    likelihood: likelihoodSchema
      .optional()
      .describe(
        "gaussian (the default for numbers), student-t, poisson, volatility, categorical (the default for classes), bernoulli, probit or ordinal; or, to learn from outliers, none-class, outlier-exposure, mixed-labels or soft-labels.",
      ),
    optimizer: optimizerSchema
      .prefault({ type: "adam", learningRate })
      .describe("adam, sgd or adagrad, with a schedule."),
    steps: count.default(steps).describe("The most gradient steps to take."),
    batchSize: count.default(batchSize).describe("Rows per step."),
    validationFraction: z
      .number()
      .min(0)
      .max(0.5)
      .default(validationFraction)
      .describe(
        "The share of rows held out to stop early and to calibrate the noise or temperature: at most 2,000 rows, and none if fewer than 10.",
      ),
    patience: z
      .number()
      .gt(0)
      .max(1)
      .default(0.3)
      .describe("Stops once this share of the steps has passed without a better held-out loss."),
    standardize: standardizeOption,
  };
}

/** The defaults of every network method for images, and for going on from trained weights. */
export const networkPresets = {
  images: {
    network: "small-cnn",
    optimizer: { type: "adam", learningRate: 1e-3 },
    steps: 5000,
    batchSize: 128,
  },
  trained: {
    standardize: false,
    optimizer: { type: "adam", learningRate: 1e-3, schedule: { type: "cosine", warmup: 0.1 } },
    steps: 2000,
  },
};

export const predictiveSamplesOption = count
  .max(10_000)
  .default(100)
  .describe("How many draws a sampled predictive mixes.");

export interface NetworkSetup {
  readonly architecture: Architecture;
  readonly likelihood: Likelihood;
  /** The likelihood's starting parameters. */
  readonly noise: LikelihoodParams;
  readonly data: { x: Tensor; y: Tensor };
  /** The architecture to predict with: its batch statistics are measured on the data, under these weights. */
  settled(weights: Weights): Architecture;
}

/** Batch statistics are measured on at most this many rows, spread evenly through the data. */
const MEASURED_ROWS = 1000;

/** A learned noise starts at a trained network's own error, since its targets are on no known scale. */
function residualNoise(
  { architecture, weights }: TrainedNetwork,
  likelihood: Likelihood,
  start: LikelihoodParams,
  { x, y }: NetworkSetup["data"],
): LikelihoodParams {
  if (!start.logNoise || likelihood.toJSON().noiseVariance !== undefined) return start;
  const error = mean(square(sub(architecture.apply(weights, x), y)), 0);
  return { ...start, logNoise: log(add(error, NOISE_FLOOR)) };
}

/** The architecture for a problem, with the data and the likelihood's parameters in its dtype. */
export function setUpNetwork(problem: Problem, network: Network): NetworkSetup {
  const { x, y, likelihood } = problem;
  const architecture = network.build(x.shape.slice(1), problem.latents);
  const converted = treeMap((leaf) => cast(leaf, architecture.dtype), {
    noise: likelihood.init(y, problem.targets.scale),
    data: { x, y },
  });
  const length = Math.min(x.shape[0], MEASURED_ROWS);
  const rows = Array.from({ length }, (_, i) => Math.floor((i * x.shape[0]) / length));
  const measure = jit(
    (weights: Weights) =>
      architecture.applyToBatch(weights, gather(converted.data.x, rows)).statistics,
  );
  const noise = isTrained(network)
    ? residualNoise(
        network,
        likelihood,
        converted.noise,
        treeMap((all) => gather(all, rows), converted.data),
      )
    : converted.noise;
  return {
    architecture,
    likelihood,
    noise,
    data: converted.data,
    settled: (weights) => architecture.withStatistics(measure(weights)),
  };
}

/** The mean over a batch of one value per row, and over any leading axes of draws. */
export function batchMean(values: Tensor, { weights }: Batch): Tensor {
  return mul(sum(mul(values, weights)), weights.size / values.size);
}

/** The batch's mean of −log p(y | f), for `f` of shape [draws?, n, latents]. */
export function expectedNll(
  likelihood: Likelihood,
  params: LikelihoodParams,
  f: Tensor,
  batch: Batch,
): Tensor {
  return mul(batchMean(logLikelihood(likelihood, params, f, batch.y), batch), -1);
}
