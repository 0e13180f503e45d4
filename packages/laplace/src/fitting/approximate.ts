// From a trained network to a tuned Laplace approximation.
import type { Diagnostics, FitContext, Fitted, Monitor, Problem } from "@fsvi/model";
import { runWork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { requireGaussianVariances } from "@fsvi/priors/internal";
import { warnNoValidationSet } from "../common/diagnostics";
import { compileCurvaturePass } from "../curvature/measure";
import type { ObservationModel, Rows } from "../curvature/observation";
import { selectDesign } from "../curvature/subnetwork";
import type { WeightView } from "../jacobian/view";
import { Approximation, decomposeCurvature } from "../posterior/approximation";
import { refineToMode, refineVariationally } from "../posterior/refine";
import { type LaplaceDetails, laplaceRepresentation } from "../posterior/representation";
import type { LaplaceState, WeightPosterior } from "../posterior/state";
import { logEvidence, maximizeEvidence } from "../tuning/evidence";
import { scaleNoise, toHyperparameters, type TuningParams } from "../tuning/hyperparameters";
import { calibrateNoise, createCriterion, searchHyperparameters } from "../tuning/validation";
import type { MapEstimate } from "./map-estimate";
import { chooseLink, type LaplaceOptions } from "./options";

export interface LaplaceFit {
  readonly state: LaplaceState;
  /** The likelihood, with its tuned noise. */
  readonly observation: ObservationModel;
  readonly diagnostics: Diagnostics;
}

/** At most `count` random rows. */
function subsampleRows(data: Rows, count: number, key: Key): Rows {
  const rows = data.x.shape[0];
  if (count >= rows) return data;
  const indices = T.slice(T.randomPermutation(key, rows), 0, count);
  return T.treeMap((values) => T.gather(values, indices), data);
}

/** Selects the weights, and measures and decomposes their curvature. */
async function measureNetwork(
  { architecture, weights, observation, training }: MapEstimate,
  options: LaplaceOptions,
  rowKey: Key,
  { key, monitor }: FitContext,
) {
  const { likelihood, likelihoodParams } = observation;
  const data = subsampleRows(training, options.curvatureRows ?? Infinity, rowKey);
  const point = {
    weights,
    likelihoodParams,
    rowWeight: T.scalar(training.x.shape[0] / data.x.shape[0]),
  };
  // A weightPrior has a variance for each tensor.
  const choices: LaplaceOptions = options.weightPrior
    ? { ...options, priorGroups: "per-tensor" }
    : options;
  const design = await runWork(
    selectDesign(architecture, choices, likelihood, point, data, key),
    monitor,
  );
  const measureCurvature = compileCurvaturePass(design, likelihood);
  const { sums, dataFit } = await runWork(measureCurvature(point, data, key), monitor);
  const curvature = decomposeCurvature({ design, sums, weights });
  return { design, sums, summary: { curvature, dataFit, weights, likelihoodParams } };
}

/** The log prior precision of each group, before tuning. */
function initializeLogPrecision(
  view: WeightView,
  { weightPrior, priorPrecision }: LaplaceOptions,
): Tensor {
  if (!weightPrior) return T.full([view.groups], Math.log(priorPrecision));
  const weightVariances = T.treeMap(
    (template, variance) => T.broadcastTo(variance, template.shape),
    view.architecture.init(T.randomKey(0)),
    requireGaussianVariances("laplace", weightPrior, view.architecture),
  );
  const blockVariances = view.readBlocks(weightVariances).map((part) => T.max(part));
  return T.neg(T.log(T.stack(blockVariances)));
}

async function refinePosterior(
  posterior: WeightPosterior,
  refinement: LaplaceOptions["refine"],
  observation: ObservationModel,
  training: Rows,
  key: Key,
  monitor: Monitor,
): Promise<WeightPosterior> {
  if (refinement.type === "none") return posterior;
  const { approximation } = posterior;
  const data = { x: training.x, y: T.cast(training.y, "float64") };
  if (refinement.type === "mode")
    return runWork(refineToMode(approximation, observation, data, key), monitor);
  const work = refineVariationally(approximation, observation, data, refinement, key);
  return { ...posterior, approximation: await runWork(work, monitor) };
}

/** Measures the curvature at a MAP estimate, tunes the hyperparameters, and refines the posterior if asked. */
export async function fitLaplace(
  problem: Problem,
  map: MapEstimate,
  options: LaplaceOptions,
  { key, monitor }: FitContext,
): Promise<LaplaceFit> {
  const { weights, observation, training, validation } = map;
  const { likelihood } = observation;
  const [rowKey, measureKey, linkKey, outlierKey, refineKey] = T.splitKey(key, 5);
  const { design, sums, summary } = await measureNetwork(map, options, rowKey, {
    key: measureKey,
    monitor,
  });
  const link = chooseLink(options, likelihood, linkKey);

  function createApproximation(params: TuningParams): Approximation {
    const hyperparameters = toHyperparameters(params, design);
    const parts = { design, weights, sums, rows: training.x.shape[0], hyperparameters };
    return new Approximation(parts, summary.curvature);
  }

  function createObservation({ logNoiseScale }: TuningParams): ObservationModel {
    return { likelihood, likelihoodParams: scaleNoise(observation, logNoiseScale) };
  }

  async function tuneHyperparameters(initial: TuningParams): Promise<TuningParams> {
    if (options.tune === "none") return initial;
    if (options.tune === "evidence" || !validation) {
      return maximizeEvidence(design, likelihood, summary, initial, monitor);
    }
    const criterion = createCriterion(problem, validation, options, observation, outlierKey);
    const computeLoss = (params: TuningParams) => {
      const approximation = createApproximation(params);
      const representation = laplaceRepresentation(problem, { approximation, link });
      const latent = representation.latent(criterion.x, criterion.isGaussian);
      return criterion.loss(latent, createObservation(params)).item();
    };
    return runWork(searchHyperparameters(computeLoss, initial, observation), monitor);
  }

  const tuned = await tuneHyperparameters({
    logPrecision: initializeLogPrecision(design.view, options),
    logNoiseScale: T.scalar(0),
  });
  const tunedObservation = createObservation(tuned);
  const evidence = T.jit(() => logEvidence(design, likelihood, summary, tuned))().item();
  const posterior = await refinePosterior(
    { approximation: createApproximation(tuned), logEvidence: evidence },
    options.refine,
    tunedObservation,
    training,
    refineKey,
    monitor,
  );
  const diagnostics =
    options.tune === "validation" && !validation
      ? warnNoValidationSet(map.diagnostics, "the prior was tuned by the evidence")
      : map.diagnostics;
  return { state: { ...posterior, link }, observation: tunedObservation, diagnostics };
}

/** Calibrates the noise on the validation set, and returns what a method's `fit` must. */
export function finishFit(
  problem: Problem,
  { state, observation, diagnostics }: LaplaceFit,
  validation: Rows | undefined,
): Fitted<LaplaceDetails> {
  const representation = laplaceRepresentation(problem, state);
  const likelihoodParams = calibrateNoise(representation, observation, validation);
  return { representation, likelihoodParams, diagnostics };
}
