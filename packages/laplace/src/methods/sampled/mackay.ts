// Expectation-maximisation of the evidence by MacKay's update, with draws of the posterior in place of its covariance.
import type { LikelihoodParams } from "@fsvi/model";
import { NOISE_FLOOR, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, Tensor } from "@fsvi/tensor-core";
import { requireNoiseVariance, tunesNoise, scaleNoise } from "../../tuning/hyperparameters";
import type { FeatureParams, Features, LinearModel } from "./linear-model";
import { improveMode, type Mode, whiten } from "./mode";
import { estimateSpectrum, type LinearSystem, type Solver, solveSystem } from "./solvers";

interface SamplingOptions {
  readonly prior: "isotropic" | "g";
  readonly priorPrecision: number;
  readonly priorGroups: "shared" | "per-layer";
  readonly evidenceSteps: number;
  readonly evidenceSamples: number;
  readonly estimator: "data" | "weights";
  readonly offset: boolean;
  readonly samples: number;
  readonly solver: Solver;
  readonly preconditionerRank: number;
}

export interface PosteriorDraws {
  /** Draws of the weights less the trained ones, as weights × samples. */
  readonly perturbations: Tensor;
  readonly likelihoodParams: LikelihoodParams;
  /** Each group's prior precision, from the initial one to the one in use. */
  readonly precisionPath: number[][];
  readonly effectiveWeights: number;
  /** The largest relative residual of the solve for the draws. */
  readonly residual: number;
  /** Whether the last update moved the precisions and the noise little. */
  readonly hasSettled: boolean;
}

/** The updates stop once no log hyperparameter moves by this much. */
const SETTLED_CHANGE = 0.05;

/** A layer that is pruned sends its precision to infinity. This only stops an overflow. */
const MAX_PRECISION = 1e9;

/**
 * The factors by which MacKay's update multiplies the precisions α: γ / (α |θ|²). They are bounded, since a
 * noisy estimate of γ can be negative and a mode can be 0.
 *
 * @param whitenedNorms - α |θ|² for each group.
 */
function computePrecisionFactors(
  effectiveWeights: Tensor,
  whitenedNorms: Tensor,
  precisions: Tensor,
): Tensor {
  const factors = T.div(T.maximum(effectiveWeights, 0.1), T.maximum(whitenedNorms, 1e-300));
  const maxFactors = T.minimum(T.div(MAX_PRECISION, precisions), 1e3);
  return T.minimum(T.maximum(factors, 1e-3), maxFactors);
}

/**
 * Each weight's share of the effective number of weights γ = tr(H⁻¹ M), from whitened draws. The two
 * estimators sum to eqs. 5 and 19 of Antorán et al. (2023).
 */
export function estimateEffectiveWeights(
  features: Features,
  draws: Tensor,
  estimator: SamplingOptions["estimator"],
): Tensor {
  return estimator === "data"
    ? T.mean(T.mul(draws, features.multiplyGram(draws)), 1)
    : T.sub(1, T.mean(T.square(draws), 1));
}

/** The index of each weight's group, as int32. */
function assignGroups({ weights }: LinearModel, perLayer: boolean): Tensor {
  const groups = Object.values(weights).map((layer, i) =>
    T.treeMap(({ shape }) => T.full(shape, perLayer ? i : 0), layer),
  );
  return T.cast(T.ravelTree(groups), "int32");
}

/** Each weight's prior standard deviation at a precision of 1. Under the g-prior a weight with no curvature gets 0. */
function* computePriorScales(
  model: LinearModel,
  likelihoodParams: LikelihoodParams,
  prior: SamplingOptions["prior"],
): Work<Tensor> {
  if (prior === "isotropic") return T.ones([model.size]);
  const diagonal = yield* model.curvatureDiagonal(likelihoodParams);
  const hasCurvature = T.less(1e-30, diagonal);
  return T.where(hasCurvature, T.div(1, T.sqrt(T.where(hasCurvature, diagonal, 1))), 0);
}

/** A learned noise starts from the mean squared error, since a trained network brings no estimate of it. */
function initializeNoise(
  { likelihood, data, outputs }: LinearModel,
  likelihoodParams: LikelihoodParams,
): LikelihoodParams {
  if (!tunesNoise({ likelihood, likelihoodParams })) return likelihoodParams;
  const meanSquaredError = T.mean(T.square(T.sub(data.y, outputs)), 0);
  return { logNoise: T.log(T.maximum(meanSquaredError, 2 * NOISE_FLOOR)) };
}

/** MacKay's update σ² = |y − f|² / (n − γ) for each output, as the log of its ratio to the current σ². */
function computeLogNoiseScale(
  { likelihood, data, outputs }: LinearModel,
  likelihoodParams: LikelihoodParams,
  features: Features,
  draws: Tensor,
): Tensor {
  const rows = outputs.shape[0];
  const squaredDraws = T.reshape(T.square(features.multiply(draws)), [...outputs.shape, -1]);
  const effectiveWeights = T.sum(T.mean(squaredDraws, 2), 0);
  const squaredError = T.sum(T.square(T.sub(data.y, outputs)), 0);
  const degreesOfFreedom = T.maximum(T.sub(rows, effectiveWeights), rows / 10);
  const variance = T.maximum(T.div(squaredError, degreesOfFreedom), 2 * NOISE_FLOOR);
  return T.log(T.div(variance, requireNoiseVariance({ likelihood, likelihoodParams })));
}

/**
 * The spectrum after an update. One factor on all of F only scales its eigenvalues. Several factors change
 * its eigenvectors too, so then there is none, and it must be estimated again.
 */
function rescaleSpectrum(
  spectrum: Eigendecomposition | undefined,
  precisionFactors: Tensor,
  logNoiseScale: Tensor,
): Eigendecomposition | undefined {
  if (!spectrum || precisionFactors.size > 1 || logNoiseScale.size > 1) return undefined;
  const gain = Math.exp(-logNoiseScale.item()) / precisionFactors.item();
  return gain > 0 ? { ...spectrum, values: T.mul(spectrum.values, gain) } : undefined;
}

/** A system whose solution is `count` whitened draws of the posterior. */
function drawSystem(features: Features, count: number, key: Key): LinearSystem {
  const [priorKey, targetKey] = T.splitKey(key);
  const prior = T.randomNormal(priorKey, [features.size, count]);
  const targets = T.randomNormal(targetKey, [features.rows, count]);
  return { prior, targets, initial: prior };
}

/** Tunes the prior precisions and a learned noise, and then draws from the posterior under them. */
export function* drawPosterior(
  model: LinearModel,
  initialNoise: LikelihoodParams,
  options: SamplingOptions,
  key: Key,
): Work<PosteriorDraws> {
  const { solver, evidenceSteps, preconditionerRank } = options;
  const { likelihood, outputs } = model;
  const [spectrumKey, solverKey, tuningKey, finalKey] = T.splitKey(key, 4);
  const perLayer = options.priorGroups === "per-layer";
  const groups = assignGroups(model, perLayer);
  const groupCount = T.max(groups).item() + 1;
  const sumByGroup = (values: Tensor) => T.scatterAdd(values, groups, groupCount);
  // One layer's part of the estimate from the data is far noisier than the whole.
  const estimator = perLayer ? "weights" : options.estimator;
  const isNoiseTuned = tunesNoise({ likelihood, likelihoodParams: initialNoise });

  let likelihoodParams = initializeNoise(model, initialNoise);
  let precisions = T.full([groupCount], options.priorPrecision);
  let spectrum: Eigendecomposition | undefined;
  const priorScales = yield* computePriorScales(model, likelihoodParams, options.prior);

  function getCurrentParams(): FeatureParams {
    const priorDeviations = T.div(priorScales, T.sqrt(T.gather(precisions, groups)));
    return { priorDeviations, likelihoodParams, outputs };
  }

  /** The preconditioner is that of the trained network, wherever `params` takes the curvature. */
  function* solve(params: FeatureParams, system: LinearSystem) {
    yield { phase: "solving", step: 0, steps: 1 };
    spectrum ??= estimateSpectrum(
      model.createFeatures(getCurrentParams()),
      solver,
      preconditionerRank,
      spectrumKey,
    );
    const features = model.createFeatures(params);
    return yield* solveSystem(features, outputs.shape[0], system, solver, spectrum, solverKey);
  }

  const trainedWeights = T.where(T.less(0, priorScales), T.ravelTree(model.weights), 0);
  let mode: Mode = {
    weights: trainedWeights,
    outputs: options.offset ? outputs : model.multiplyJacobian(trainedWeights),
  };
  let system = drawSystem(
    model.createFeatures(getCurrentParams()),
    options.evidenceSamples,
    tuningKey,
  );
  let hasSettled = evidenceSteps === 0;
  const precisionPath = [precisions.toArray<number[]>()];

  for (let step = 0; step < evidenceSteps && !hasSettled; step++) {
    // The E step: the draws and the mode, each warm-started from the last.
    const params = getCurrentParams();
    const features = model.createFeatures(params);
    const { solution: draws } = yield* solve(params, system);
    system = { ...system, initial: draws };
    mode = yield* improveMode(model, params, mode, solve);

    // The M step.
    const whitenedNorms = sumByGroup(T.square(whiten(mode.weights, params.priorDeviations)));
    const effectiveWeights = sumByGroup(estimateEffectiveWeights(features, draws, estimator));
    const factors = computePrecisionFactors(effectiveWeights, whitenedNorms, precisions);
    const logNoiseScale = isNoiseTuned
      ? computeLogNoiseScale(model, likelihoodParams, features, draws)
      : T.zeros([1]);
    precisions = T.mul(precisions, factors);
    likelihoodParams = scaleNoise({ likelihood, likelihoodParams }, logNoiseScale);
    spectrum = rescaleSpectrum(spectrum, factors, logNoiseScale);

    precisionPath.push(precisions.toArray<number[]>());
    const logChanges = T.concat([T.log(factors), logNoiseScale]).toArray<number[]>();
    hasSettled = logChanges.every((change) => Math.abs(change) < SETTLED_CHANGE);
  }

  const params = getCurrentParams();
  const features = model.createFeatures(params);
  const { solution, residual } = yield* solve(
    params,
    drawSystem(features, options.samples, finalKey),
  );
  return {
    perturbations: T.mul(solution, T.expandDims(params.priorDeviations, 1)),
    likelihoodParams,
    precisionPath,
    effectiveWeights: T.sum(T.square(features.multiply(solution))).item() / options.samples,
    residual,
    hasSettled,
  };
}
