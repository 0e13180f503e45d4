import {
  type Architecture,
  type Batch,
  defineMethod,
  type FitContext,
  type Fitted,
  gaussianWeights,
  type Likelihood,
  type MeanField,
  type Optimizer,
  type Problem,
  train,
  type Weights,
} from "@fsvi/model";
import {
  commonOptions,
  expectedNll,
  networkOptions,
  networkPresets,
  scoreHeldOut,
  setUpNetwork,
  splitRows,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireGaussianVariances } from "@fsvi/priors/internal";
import { VALIDATION_SAMPLES } from "../common/diagnostics";
import { clamp } from "../common/tensors";
import { drawWeights } from "../mean-field/distribution";
import {
  estimateGradientAndCurvature,
  vognOptimizer,
  type VognParams,
  vognStep,
} from "./natural-gradient";

// VOGN is its own optimiser.
const { optimizer: unused, ...trainingOptions } = networkOptions({
  steps: 10_000,
  network: { hidden: [50] },
});

const schema = z.strictObject({
  ...trainingOptions,
  learningRate: z
    .number()
    .positive()
    .default(0.003)
    .describe(
      "α, the step size. Momentum is not normalised, so the steady step is 1 / (1 − momentum) times this.",
    ),
  schedule: commonOptions.schedule.prefault("cosine").describe("How the learning rate decays."),
  momentum: z.number().min(0).lt(1).default(0.9).describe("β₁, the momentum of the gradient."),
  curvatureRate: z
    .number()
    .positive()
    .max(1)
    .default(0.01)
    .describe("β₂, the weight of each new batch in the running curvature."),
  curvature: z
    .enum(["empirical-fisher", "gauss-newton"])
    .default("empirical-fisher")
    .describe(
      "How the curvature is estimated: from each row's squared gradient, or as the exact Gauss-Newton diagonal (VOGGN), which costs a backward pass for each output.",
    ),
  trainingSamples: z
    .int()
    .min(0)
    .max(1000)
    .default(1)
    .describe("K, the draws of the weights at each step. With 0 it trains at the mean (OGN)."),
  priorPrecision: z
    .number()
    .positive()
    .default(1)
    .describe("δ, the precision of the prior N(0, 1/δ) on each weight."),
  weightPrior: commonOptions.weightPrior,
  initialPrecision: z
    .number()
    .positive()
    .optional()
    .describe(
      "The precision of each weight at the start of training. By default it comes from the first batch's curvature.",
    ),
  damping: z
    .number()
    .min(0)
    .default(0.01)
    .describe("γ, added to the curvature. It bounds both the step and the variance of a weight."),
  klWeight: z
    .number()
    .positive()
    .optional()
    .describe(
      "τ, the weight of the KL divergence from the prior at the end of training. Defaults to 1, or for images or a trained network to 0.1.",
    )
    .meta({ alias: { of: "tempering" } }),
  tempering: z
    .number()
    .positive()
    .default(1)
    .describe("Another name for klWeight.")
    .meta({ deprecatedFor: "klWeight" }),
  initialKlWeight: z
    .number()
    .positive()
    .optional()
    .describe(
      "τ at the start of training. It reaches its final value halfway through. Defaults to 0.1, or for images to 0.01.",
    )
    .meta({ alias: { of: "initialTempering" } }),
  initialTempering: z
    .number()
    .positive()
    .default(0.1)
    .describe("Another name for initialKlWeight.")
    .meta({ deprecatedFor: "initialKlWeight" }),
  dataMultiplier: z
    .number()
    .positive()
    .default(1)
    .describe("ρ, how many rows each row counts as, for data that you have augmented."),
  predictiveSamples: commonOptions.predictiveSamples,
});

type Options = z.output<typeof schema>;

/** What defines the tempered objective. */
interface VognProblem {
  readonly architecture: Architecture;
  readonly options: Options;
  /** N, the training rows times `dataMultiplier`. */
  readonly rows: number;
  /** δ, a scalar for each tensor of weights. */
  readonly priorPrecisions: Weights;
}

/** Makes a weight a point estimate: e⁻⁸⁰ is negligible, but still a normal float32. */
const POINT_LOG_VARIANCE = -80;

/** Keeps the draws at the mean until the first batch has measured the curvature. */
const UNMEASURED_CURVATURE = 1e12;

/** Maps over trees of weights. Those of normalisation layers are not random, and have no prior. */
function mapLayers(
  { layers }: Architecture,
  mapLeaf: (isRandom: boolean, ...leaves: Tensor[]) => Tensor,
  ...trees: Weights[]
): Weights {
  const entries = layers.map(({ name, kind }) => {
    const [first, ...others] = trees.map((tree) => tree[name]);
    return [name, T.treeMap((...leaves) => mapLeaf(kind !== "scale", ...leaves), first, ...others)];
  });
  return Object.fromEntries(entries);
}

function getPriorPrecisions(architecture: Architecture, options: Options, like: Weights): Weights {
  const { dtype } = architecture;
  if (!options.weightPrior) return T.treeMap(() => T.scalar(options.priorPrecision, dtype), like);
  const variances = requireGaussianVariances("vogn", options.weightPrior, architecture);
  return T.treeMap((variance) => T.cast(T.div(1, variance), dtype), variances);
}

/** τ, which moves linearly to its final value over the first half of training. */
function computeTempering({ architecture, options }: VognProblem, progress: Tensor): Tensor {
  const { tempering, initialTempering } = options;
  const ramp = T.minimum(T.mul(progress, 2), 1);
  const current = T.add(T.mul(ramp, tempering - initialTempering), initialTempering);
  return T.cast(current, architecture.dtype);
}

/** δ̃ = τδ / N. */
function computeWeightDecay({ priorPrecisions, rows }: VognProblem, tempering: Tensor): Weights {
  return T.treeMap((precision) => T.mul(tempering, T.div(precision, rows)), priorPrecisions);
}

/** The Gaussian with the mean μ and the variance σ² = τ / (N (s + δ̃ + γ)). */
function toMeanField(problem: VognProblem, params: VognParams, progress: Tensor): MeanField {
  const { architecture, options, rows } = problem;
  const tempering = computeTempering(problem, progress);
  const toLogVariance = (isRandom: boolean, curvature: Tensor, decay: Tensor) => {
    if (!isRandom) return T.full(curvature.shape, POINT_LOG_VARIANCE, architecture.dtype);
    const dampedCurvature = T.add(curvature, T.add(decay, options.damping));
    return T.log(T.div(T.div(tempering, rows), dampedCurvature));
  };
  const weightDecay = computeWeightDecay(problem, tempering);
  return {
    mean: params.mean,
    logVariance: mapLayers(architecture, toLogVariance, params.curvature, weightDecay),
  };
}

function initCurvature({ options, rows, priorPrecisions }: VognProblem, like: Weights): Weights {
  const { initialPrecision, initialTempering } = options;
  const initLeaf = ({ shape, dtype }: Tensor, priorPrecision: Tensor) => {
    if (!initialPrecision) return T.full(shape, UNMEASURED_CURVATURE, dtype);
    const dataPrecision = initialPrecision - priorPrecision.item();
    return T.full(shape, Math.max(initialTempering * dataPrecision, 0) / rows, dtype);
  };
  return T.treeMap(initLeaf, like, priorPrecisions);
}

/**
 * Where the network predicts the noise, its gradient grows with the squared residual, which the
 * Gauss-Newton curvature does not see. One unlucky draw then throws the weights far off. The
 * empirical Fisher has g² ≤ h by construction, and clipping gives the other curvature that bound.
 */
function needsClipping(likelihood: Likelihood, { curvature }: Options): boolean {
  if (curvature !== "gauss-newton" || likelihood.task !== "regression") return false;
  return !likelihood.noiseVariance && !likelihood.counts;
}

/** Adds the tempered prior to the batch's gradient and curvature, and takes a step. */
function createOptimizer(problem: VognProblem, likelihood: Likelihood): Optimizer {
  const { architecture, options } = problem;
  const { dtype } = architecture;
  return vognOptimizer((state, estimates, steps) => {
    const progress = T.div(state.step, steps);
    const weightDecay = computeWeightDecay(problem, computeTempering(problem, progress));
    const meanGradient = mapLayers(
      architecture,
      (isRandom, gradient, mean, decay) =>
        isRandom ? T.add(gradient, T.mul(decay, mean)) : gradient,
      estimates.mean,
      state.params.mean,
      weightDecay,
    );
    // Clipped, so that an outlier cannot stretch the step.
    const noiseGradient = T.treeMap(
      (gradient) => clamp(gradient, -1, 1),
      estimates.likelihoodParams,
    );
    // Without an initial precision, the first batch replaces the curvature outright.
    const curvatureRate = options.initialPrecision
      ? T.scalar(options.curvatureRate, dtype)
      : T.cast(T.maximum(T.equal(state.step, 0), options.curvatureRate), dtype);
    return vognStep(
      state,
      { ...estimates, mean: meanGradient, likelihoodParams: noiseGradient },
      {
        learningRate: T.cast(T.mul(options.schedule.factor(progress), options.learningRate), dtype),
        momentum: options.momentum,
        curvatureRate,
        damping: T.treeMap((decay) => T.add(decay, options.damping), weightDecay),
        clipsGradient: needsClipping(likelihood, options),
      },
    );
  });
}

async function fitVogn(
  dataset: Problem,
  options: Options,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const setup = setUpNetwork(dataset, options.network);
  const { architecture, likelihood, measureStatistics } = setup;
  const [initKey, trainKey, predictKey] = T.splitKey(key, 3);
  // The split that `train` makes, whose size depends on its key if there are groups.
  const [splitKey] = T.splitKey(trainKey, 4);
  const { training } = splitRows(
    dataset.x.shape[0],
    options.validationFraction,
    splitKey,
    dataset.groups,
  );
  const mean = architecture.init(initKey);
  const problem: VognProblem = {
    architecture,
    options,
    rows: options.dataMultiplier * training.size,
    priorPrecisions: getPriorPrecisions(architecture, options, mean),
  };

  function represent(params: VognParams, samples: number, drawKey: Key) {
    const q = toMeanField(problem, params, T.scalar(1));
    return gaussianWeights(measureStatistics(params.mean), q, {
      linearized: false,
      samples,
      key: drawKey,
    });
  }

  function drawTrainingWeights(params: VognParams, batch: Batch, stepKey: Key): Weights {
    if (options.trainingSamples === 0)
      return T.treeMap((leaf) => T.expandDims(leaf, 0), params.mean);
    const q = toMeanField(problem, params, batch.progress as Tensor);
    const drawKeys = T.splitKeys(stepKey, options.trainingSamples);
    return T.vmap((drawKey: Key) => drawWeights(q, drawKey))(drawKeys);
  }

  function loss(params: VognParams, batch: Batch, stepKey: Key): Tensor {
    const apply = (weights: Weights) => architecture.applyToBatch(weights, batch.x).output;
    const outputs = T.vmap(apply)(drawTrainingWeights(params, batch, stepKey));
    return expectedNll(likelihood, params.likelihoodParams, outputs, batch);
  }

  function direction(params: VognParams, batch: Batch, stepKey: Key): VognParams {
    const estimate = (weights: Weights) =>
      estimateGradientAndCurvature(
        setup,
        weights,
        params.likelihoodParams,
        batch,
        options.curvature,
      );
    const perDraw = T.vmap(estimate)(drawTrainingWeights(params, batch, stepKey));
    return T.treeMap((draws) => T.mean(draws, 0), perDraw);
  }

  function validate(params: VognParams, batch: Batch, drawKey: Key) {
    const samples = Math.min(options.predictiveSamples, VALIDATION_SAMPLES);
    const posterior = represent(params, samples, drawKey);
    const score = scoreHeldOut(posterior, likelihood, params.likelihoodParams, batch);
    return { params: { ...params, likelihoodParams: score.likelihoodParams }, loss: score.loss };
  }

  const { params, diagnostics } = await train<VognParams>(
    {
      params: {
        mean,
        curvature: initCurvature(problem, mean),
        likelihoodParams: setup.likelihoodParams,
      },
      data: setup.data,
      // No checkpoint is kept while the tempering still changes.
      burnIn: options.initialTempering === options.tempering ? 0.05 : 0.5,
      loss,
      direction,
      validate,
    },
    { ...options, optimizer: createOptimizer(problem, likelihood) },
    { key: trainKey, monitor },
  );
  return {
    representation: represent(params, options.predictiveSamples, predictKey),
    likelihoodParams: params.likelihoodParams,
    diagnostics,
  };
}

/**
 * Variational online Gauss-Newton (Khan et al., 2018; Osawa et al., 2019): natural-gradient steps
 * on the objective of {@link mfvi}, at about the cost of Adam's. Let g and h be the batch's means
 * of each row's gradient and of its square, at weights drawn from N(μ, σ²). With δ̃ = τδ / N,
 *
 * ```math
 * s \leftarrow (1 - \beta_2) s + \beta_2 h, \quad
 * m \leftarrow \beta_1 m + g + \tilde\delta \mu, \quad
 * \mu \leftarrow \mu - \frac{\alpha\, m}{s + \tilde\delta + \gamma}, \quad
 * \sigma^2 = \frac{\tau}{N (s + \tilde\delta + \gamma)}.
 * ```
 *
 * τ is placed as the tempered objective implies, which differs from the published algorithm.
 * Normalisation layers are point estimates. Dense layers do not store a gradient for each row.
 */
export const vogn = defineMethod({
  name: "vogn",
  summary: "Mean-field variational inference by natural gradients",
  tasks: ["regression", "classification"],
  schema,
  presets: {
    images: {
      network: "small-cnn",
      steps: networkPresets.images.steps,
      learningRate: 0.001,
      priorPrecision: 100,
      damping: 1e-3,
      initialTempering: 0.01,
      tempering: 0.1,
      predictiveSamples: 10,
    },
    trained: { standardize: false, steps: 2000, learningRate: 3e-4, tempering: 0.1 },
  },
  fit: fitVogn,
});
