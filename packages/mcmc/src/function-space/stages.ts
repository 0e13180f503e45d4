// The stages of fvimc: variational inference; then a Langevin chain and a map fitted to its draws; and so on in turn.
import type { Architecture, FitContext, Weights } from "@fsvi/model";
import { type NetworkSetup, renamePhase } from "@fsvi/model/authoring";
import { createCritic } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { runChains } from "../chains/run";
import { stackDraws } from "../chains/stack";
import { polynomialSteps } from "../samplers/schedules";
import { sgldSampler } from "../samplers/sgld";
import { buildMapTrainingSet, fitMap } from "./fit-map";
import type { FvimcOptions } from "./fvimc-options";
import { createFunctionSpaceLogDensity, type FunctionSpaceModel } from "./log-density";
import { applyMaps, buildShiftNetwork, type PointwiseMap } from "./maps";
import type { MeasurementPool } from "./measurements";
import { chooseStepSize } from "./step-size";
import { drawWeights, runVariationalStage, type VariationalParams } from "./wasserstein";

const THIN = 10;
const CRITIC_HIDDEN = [64, 64];

/** The most measurement sets that a map is fitted at. */
const MAX_MAP_SETS = 16;

/** Runs a chain from one draw of q, and fits a map that carries q towards the chain's draws. */
async function runSamplingStage(
  setup: NetworkSetup,
  model: FunctionSpaceModel & { shiftNetwork: Architecture },
  { q, noise }: VariationalParams,
  options: FvimcOptions,
  { key, monitor }: FitContext,
): Promise<PointwiseMap | undefined> {
  const { batchSize, samplingSteps } = options;
  const { measurements, shiftNetwork } = model;
  const [startKey, stepKey, runKey, mapKey] = T.splitKey(key, 4);
  const logDensity = createFunctionSpaceLogDensity(setup, model, { noise, batchSize });
  const starts = [drawWeights(q, startKey)];
  const sizes = { batchSize, rows: setup.data.x.shape[0], steps: samplingSteps };
  const stepSize = options.stepSize ?? chooseStepSize(logDensity, model, starts, sizes, stepKey);
  const sampler = sgldSampler(logDensity, { stepSize, schedule: polynomialSteps({ final: 0.5 }) });
  const draws = Math.floor(samplingSteps / 2 / THIN);
  const warmup = samplingSteps - draws * THIN;
  const plan = { chains: 1, warmup, draws, thin: THIN, checkpointSeconds: 0 };
  const run = await runChains(sampler, starts, plan, { key: runKey, monitor });

  const buildSet = T.jit((samples: Weights, x: Tensor) =>
    buildMapTrainingSet(setup.architecture, q, samples, x),
  );
  const samples = stackDraws(run.draws);
  const setCount = Math.min(MAX_MAP_SETS, measurements.size);
  const sets = Array.from({ length: setCount }, (_, i) => buildSet(samples, measurements.at(i).x));
  const mapSettings = { kinds: options.maps, steps: options.mapSteps };
  return fitMap(T.treeStack(sets), shiftNetwork, mapSettings, { key: mapKey, monitor });
}

export function initVariationalParams(
  { architecture, likelihoodParams }: NetworkSetup,
  initialVariance: number,
  key: Key,
): VariationalParams {
  const mean = architecture.init(key);
  const logVariance = T.treeMap(
    (leaf) => T.full(leaf.shape, Math.log(initialVariance), leaf.dtype),
    mean,
  );
  return { q: { mean, logVariance }, noise: likelihoodParams };
}

interface StagesResult {
  readonly params: VariationalParams;
  readonly maps: PointwiseMap[];
  readonly lossTrace: number[];
  readonly warnings: string[];
}

/** Odd stages are variational. Even ones sample, and each may add a map. */
export async function runStages(
  setup: NetworkSetup,
  measurements: MeasurementPool,
  start: VariationalParams,
  options: FvimcOptions,
  { key, monitor }: FitContext,
): Promise<StagesResult> {
  const { architecture } = setup;
  const shiftNetwork = buildShiftNetwork(architecture, options.mapHidden);
  const critic = createCritic(options.contextPoints, CRITIC_HIDDEN);
  const maps: PointwiseMap[] = [];
  const lossTrace: number[] = [];
  const warnings: string[] = [];
  let params = start;

  for (let stage = 1; stage <= options.stages; stage++) {
    const forward = (weights: Weights, x: Tensor) =>
      applyMaps(maps, shiftNetwork, architecture.apply(weights, x), x);
    const model = { forward, measurements, critic, shiftNetwork };
    const context = {
      key: T.foldIn(key, stage),
      monitor: renamePhase(monitor, `stage ${stage} of ${options.stages}`),
    };
    if (stage % 2 === 1) {
      const trained = await runVariationalStage(setup, model, params, options, context);
      params = trained.params;
      lossTrace.push(...trained.diagnostics.lossTrace);
    } else {
      const map = await runSamplingStage(setup, model, params, options, context);
      if (map) maps.push(map);
      else
        warnings.push(
          `No map explained the draws of stage ${stage} better than none, so they were dropped.`,
        );
    }
  }
  return { params, maps, lossTrace, warnings };
}
