import {
  type Architecture,
  type Batch,
  defineMethod,
  gaussianWeights,
  type LikelihoodParams,
  logLikelihood,
  type MeanField,
  OptionError,
  type Optimizer,
  train,
  type Weights,
} from "@fsvi/model";
import {
  component,
  drawDeviation,
  expectedNll,
  jacobianSquares,
  linearize,
  networkOptions,
  networkPresets,
  type NetworkSetup,
  positive,
  predictiveSamplesOption,
  gaussianVariances,
  scheduleSchema,
  scoreHeldOut,
  setUpNetwork,
  splitRows,
  VALIDATION_SAMPLES,
  weightPriorOption,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

const { optimizer: unused, ...trainingOptions } = networkOptions({
  steps: 10_000,
  network: { hidden: [50] },
});

const schema = z.strictObject({
  ...trainingOptions,
  learningRate: positive
    .default(0.003)
    .describe(
      "α. Momentum is not normalised, so the steady step is 1 / (1 − momentum) times this.",
    ),
  schedule: scheduleSchema.prefault("cosine").describe("How α falls."),
  momentum: z.number().min(0).lt(1).default(0.9).describe("β₁."),
  curvatureRate: positive
    .max(1)
    .default(0.01)
    .describe("β₂, the weight of each new batch in the running curvature."),
  curvature: z
    .enum(["empirical-fisher", "gauss-newton"])
    .default("empirical-fisher")
    .describe(
      "Squared gradients of each row; or the exact diagonal (VOGGN), at a backward pass for each output.",
    ),
  trainingSamples: z
    .int()
    .min(0)
    .max(1000)
    .default(1)
    .describe("K, the draws at each step. With 0 it trains at the mean (OGN)."),
  priorPrecision: positive.default(1).describe("δ, of the prior N(0, 1/δ) on each weight."),
  weightPrior: weightPriorOption,
  initialPrecision: positive
    .optional()
    .describe("Of each weight. By default the first batch's curvature gives it."),
  damping: z.number().min(0).default(0.01).describe("γ, which bounds both the step and the noise."),
  tempering: positive
    .default(1)
    .describe("τ, by which the divergence from the prior is multiplied in the end."),
  initialTempering: positive
    .default(0.1)
    .describe("τ at the start. It reaches the last value halfway through."),
  dataMultiplier: positive
    .default(1)
    .describe("ρ, how many rows each one counts as, for data that you have augmented."),
  predictiveSamples: predictiveSamplesOption,
});

type Options = z.output<typeof schema>;

interface Params {
  readonly mean: Weights;
  /** s, the running mean of h. As a direction, the batch's h. */
  readonly curvature: Weights;
  readonly noise: LikelihoodParams;
}

/** Maps each layer's tensors. Those of a normalisation are point estimates without a prior. */
function byLayer(
  { layers }: Architecture,
  f: (isRandom: boolean, ...leaves: Tensor[]) => Tensor,
  ...trees: Weights[]
): Weights {
  return Object.fromEntries(
    layers.map(({ name, kind }) => [
      name,
      T.treeMap(
        (...leaves) => f(kind !== "scale", ...leaves),
        trees[0][name],
        ...trees.slice(1).map((tree) => tree[name]),
      ),
    ]),
  );
}

/** g and h at one set of weights. */
export function gradientsAt(
  { architecture, likelihood }: Pick<NetworkSetup, "architecture" | "likelihood">,
  weights: Weights,
  noise: LikelihoodParams,
  batch: Batch,
  kind: Options["curvature"],
): Params {
  const gradient = T.grad((at: { weights: Weights; noise: LikelihoodParams }) =>
    expectedNll(likelihood, at.noise, architecture.applyToBatch(at.weights, batch.x).output, batch),
  )({ weights, noise });
  const directions = (f: Tensor) => {
    if (kind === "empirical-fisher")
      return T.expandDims(
        T.grad((at: Tensor) => T.sum(logLikelihood(likelihood, noise, at, batch.y)))(f),
        0,
      );
    if (likelihood.fisherFactor) return likelihood.fisherFactor(noise, f, batch.y);
    throw new OptionError(
      'This likelihood has no fisherFactor, so it needs curvature: "empirical-fisher".',
    );
  };
  const measured = architecture.withStatistics(
    architecture.applyToBatch(weights, batch.x).statistics,
  );
  return {
    mean: gradient.weights,
    noise: gradient.noise,
    curvature: jacobianSquares(linearize(measured, weights, batch.x, directions), batch.weights),
  };
}

/** The distribution that a curvature implies, and the natural-gradient step, for N rows. */
function rulesFor(
  architecture: Architecture,
  options: Options,
  rows: number,
  precisions: Weights,
): { distribution(params: Params, progress: Tensor): MeanField; optimizer: Optimizer } {
  const { dtype } = architecture;
  const { damping, tempering, initialTempering, curvatureRate, initialPrecision } = options;
  const temperingAt = (progress: Tensor) =>
    T.cast(
      T.add(
        T.mul(T.minimum(T.mul(progress, 2), 1), tempering - initialTempering),
        initialTempering,
      ),
      dtype,
    );
  const decayAt = (progress: Tensor) =>
    T.treeMap((precision) => T.mul(temperingAt(progress), T.div(precision, rows)), precisions);

  function update(
    { params, moments: [old], step }: { params: Params; moments: Params[]; step: Tensor },
    now: Params,
    steps: number,
  ) {
    const progress = T.div(step, steps);
    const decay = decayAt(progress);
    const rate = T.cast(T.mul(options.schedule.factor(progress), options.learningRate), dtype);
    const share = initialPrecision
      ? T.scalar(curvatureRate, dtype)
      : T.cast(T.maximum(T.equal(step, 0), curvatureRate), dtype);
    const carried = (m: Tensor, g: Tensor) => T.add(T.mul(m, options.momentum), g);
    const curvature = T.treeMap(
      (s, h) => T.add(T.mul(s, T.sub(1, share)), T.mul(h, share)),
      params.curvature,
      now.curvature,
    );
    const momentum = byLayer(
      architecture,
      (isRandom, m, g, mean, own) => carried(m, isRandom ? T.add(g, T.mul(own, mean)) : g),
      old.mean,
      now.mean,
      params.mean,
      decay,
    );
    const mean = T.treeMap(
      (at, m, s, own) => T.sub(at, T.div(T.mul(m, rate), T.add(s, T.add(own, damping)))),
      params.mean,
      momentum,
      curvature,
      decay,
    );
    // The likelihood's few parameters have a curvature near 1, and take plain steps that no outlier can stretch.
    const ofNoise = T.treeMap(
      (m, g) => carried(m, T.minimum(T.maximum(g, -1), 1)),
      old.noise,
      now.noise,
    );
    const noise = T.treeMap((at, m) => T.sub(at, T.mul(m, rate)), params.noise, ofNoise);
    return {
      params: { mean, curvature, noise },
      moments: [{ mean: momentum, noise: ofNoise }],
      step: T.add(step, 1),
    };
  }
  const init = (params: Params) => ({
    params,
    moments: [T.treeMap(T.zerosLike, { mean: params.mean, noise: params.noise })],
    step: T.scalar(0),
  });

  return {
    distribution: ({ mean, curvature }, progress) => ({
      mean,
      logVariance: byLayer(
        architecture,
        (isRandom, s, decay) =>
          isRandom
            ? T.log(T.div(T.div(temperingAt(progress), rows), T.add(s, T.add(decay, damping))))
            : T.full(s.shape, -80, dtype),
        curvature,
        decayAt(progress),
      ),
    }),
    optimizer: { ...component("optimizer", "vogn", {}), init, update } as unknown as Optimizer,
  };
}

/**
 * Variational online Gauss-Newton (Khan et al., 2018; Osawa et al., 2019): natural-gradient steps on the
 * objective of {@link mfvi}, at about the cost of Adam's. With g and h the batch's means of each row's
 * gradient and of its square, at weights drawn with the variance σ², and δ̃ = τδ / N,
 *
 * ```math
 * s \leftarrow (1 - \beta_2) s + \beta_2 h, \quad
 * m \leftarrow \beta_1 m + g + \tilde\delta \mu, \quad
 * \mu \leftarrow \mu - \frac{\alpha\, m}{s + \tilde\delta + \gamma}, \quad
 * \sigma^2 = \frac{\tau}{N (s + \tilde\delta + \gamma)}.
 * ```
 *
 * τ stands where the tempered objective puts it, which the printed algorithm does not. Normalisation
 * layers are point estimates. A dense layer stores no gradient for each row.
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
  async fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const { architecture, likelihood, settled } = setup;
    const [initKey, trainKey, predictKey] = T.splitKey(key, 3);
    const rows =
      options.dataMultiplier *
      splitRows(problem.x.shape[0], options.validationFraction, key).training.size;
    const mean = architecture.init(initKey);
    const precisions = options.weightPrior
      ? T.treeMap(
          (v) => T.cast(T.div(1, v), architecture.dtype),
          gaussianVariances("vogn", options.weightPrior, architecture),
        )
      : T.treeMap(() => T.scalar(options.priorPrecision, architecture.dtype), mean);
    const { distribution, optimizer } = rulesFor(architecture, options, rows, precisions);
    const predictive = (params: Params, samples: number, drawKey: Key) =>
      gaussianWeights(settled(params.mean), distribution(params, T.scalar(1)), {
        linearized: false,
        samples,
        key: drawKey,
      });
    const drawsAt = (params: Params, batch: Batch, stepKey: Key) => {
      const q = distribution(params, batch.progress as Tensor);
      if (options.trainingSamples === 0) return T.treeMap((leaf) => T.expandDims(leaf, 0), q.mean);
      return T.vmap((k: Key) => T.treeMap((a, b) => T.add(a, b), q.mean, drawDeviation(q, k)))(
        T.splitKeys(stepKey, options.trainingSamples),
      );
    };

    // Until the first batch has been measured, a huge curvature keeps the noise away.
    const startAt = (precision: number) =>
      options.initialPrecision
        ? Math.max(options.initialTempering * (options.initialPrecision - precision), 0) / rows
        : 1e12;
    const { params, diagnostics } = await train<Params>(
      {
        params: {
          mean,
          curvature: T.treeMap(
            (leaf, precision) => T.full(leaf.shape, startAt(precision.item()), leaf.dtype),
            mean,
            precisions,
          ),
          noise: setup.noise,
        },
        data: setup.data,
        burnIn: options.initialTempering === options.tempering ? 0.05 : 0.5,
        loss: (current, batch, stepKey) =>
          expectedNll(
            likelihood,
            current.noise,
            T.vmap((w: Weights) => architecture.applyToBatch(w, batch.x).output)(
              drawsAt(current, batch, stepKey),
            ),
            batch,
          ),
        direction: (current, batch, stepKey) =>
          T.treeMap(
            (all) => T.mean(all, 0),
            T.vmap((w: Weights) => gradientsAt(setup, w, current.noise, batch, options.curvature))(
              drawsAt(current, batch, stepKey),
            ),
          ),
        validate(current, batch, drawKey) {
          const scored = scoreHeldOut(
            predictive(current, Math.min(options.predictiveSamples, VALIDATION_SAMPLES), drawKey),
            likelihood,
            current.noise,
            batch,
          );
          return { params: { ...current, noise: scored.noise }, loss: scored.loss };
        },
      },
      { ...options, optimizer },
      { key: trainKey, monitor },
    );
    return {
      representation: predictive(params, options.predictiveSamples, predictKey),
      likelihoodParams: params.noise,
      diagnostics,
    };
  },
});
