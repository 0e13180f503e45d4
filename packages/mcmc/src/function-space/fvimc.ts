import {
  defineMethod,
  type FitContext,
  gaussianWeights,
  OptionError,
  type Weights,
} from "@fsvi/model";
import {
  count,
  inPhase,
  networkOptions,
  networkPresets,
  type NetworkSetup,
  positive,
  predictiveSamplesOption,
  scoreHeldOut,
  setUpNetwork,
  splitRows,
  stackTrees,
} from "@fsvi/model/internal";
import { criticOf } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { runChains } from "../chains/run";
import { stackDraws } from "../chains/stack";
import { stepSizeOption } from "../networks/langevin";
import { batchOf } from "../networks/target";
import { polynomialSteps } from "../samplers/schedules";
import { sgldSampler } from "../samplers/sgld";
import { functionLogDensity, type Functions } from "./energy";
import { mapKind, type PointMap, shiftNetwork, throughMaps } from "./maps";
import { measurementOptions, type Measurements, measurementsOf } from "./measurements";
import { mappedWeights, mappedWeightsFormat } from "./representation";
import { defaultStep } from "./step-size";
import { evidenceAt, fitMap } from "./transfer";
import { drawWeights, type Variational, variationalStage } from "./wasserstein";

const { patience, ...trainingOptions } = networkOptions({
  steps: 1000,
  network: { hidden: [50], activation: "tanh" },
});

const schema = z.strictObject({
  ...trainingOptions,
  steps: trainingOptions.steps.describe("In each variational stage."),
  validationFraction: trainingOptions.validationFraction.describe(
    "The share of rows held out to calibrate the noise or temperature.",
  ),
  ...measurementOptions,
  stages: count
    .refine(
      (stages) => stages % 2 === 1,
      "must be odd, since a variational stage comes first and last",
    )
    .default(5)
    .describe(
      "K, variational and sampling stages in turn. With 1 it is Wasserstein variational inference alone.",
    ),
  trainingSamples: count
    .min(2)
    .max(1000)
    .default(16)
    .describe("Functions drawn at each variational step."),
  initialVariance: positive.default(1e-3).describe("The variance that each weight starts with."),
  wassersteinWeight: z
    .number()
    .min(0)
    .default(1)
    .describe("Of the Wasserstein distance from the prior."),
  varianceWeight: z
    .number()
    .min(0)
    .default(1)
    .describe("Of the gap between the variances and the prior's."),
  criticSteps: count.default(20).describe("For the critic, after every ten steps."),
  samplingSteps: count
    .min(80)
    .default(400)
    .describe("In each sampling stage. Every tenth of the second half is kept."),
  stepSize: stepSizeOption,
  maps: z
    .array(mapKind)
    .min(1)
    .default(["linear", "tanh"])
    .describe("The kinds of map to choose among: linear, tanh or sigmoid."),
  mapSteps: count.default(200).describe("To fit each."),
  mapHidden: z
    .array(count)
    .default([50, 50])
    .describe("The widths of the network that gives a map's shifts."),
  predictiveSamples: predictiveSamplesOption,
});

type Options = z.output<typeof schema>;

const THIN = 10;
const CRITIC = [64, 64];
const MAP_SETS = 16;

/** The M-stage and the T-stage: a chain from one draw of q, and a map that carries q towards its draws. */
async function nextMap(
  setup: NetworkSetup,
  { functions, measurements }: { functions: Functions; measurements: Measurements },
  { q, noise }: Variational,
  options: Options,
  { key, monitor }: FitContext,
): Promise<PointMap | undefined> {
  const { batchSize, samplingSteps } = options;
  const [startKey, stepKey, runKey, mapKey] = T.splitKey(key, 4);
  const logDensity = functionLogDensity(setup, functions, measurements, { noise, batchSize });
  const starts = [drawWeights(q, startKey)];
  const size = { batchSize, rows: setup.data.x.shape[0], steps: samplingSteps };
  const stepSize =
    options.stepSize ?? defaultStep(logDensity, { functions, measurements }, starts, size, stepKey);
  const draws = Math.floor(samplingSteps / 2 / THIN);
  const plan = {
    chains: 1,
    warmup: samplingSteps - draws * THIN,
    draws,
    thin: THIN,
    checkpointSeconds: 0,
  };
  const run = await runChains(
    sgldSampler(logDensity, { stepSize, schedule: polynomialSteps({ final: 0.5 }) }),
    starts,
    plan,
    { key: runKey, monitor },
  );

  const evidence = T.jit((samples: Weights, x: Tensor) =>
    evidenceAt(setup.architecture, q, samples, x),
  );
  const samples = stackDraws(run.draws);
  const sets = stackTrees(
    Array.from({ length: Math.min(MAP_SETS, measurements.size) }, (_, i) =>
      evidence(samples, measurements.at(i).x),
    ),
  );
  return fitMap(
    sets,
    shiftNetwork(setup.architecture, options.mapHidden),
    { kinds: options.maps, steps: options.mapSteps },
    { key: mapKey, monitor },
  );
}

/**
 * Functional variational inference and Langevin sampling in turn (Anonymous, 2024). The model is a mean-field network
 * whose outputs go through invertible maps, g = H(f(x; w), x). A variational stage minimises, at M random inputs,
 *
 * ```math
 * -\mathbb{E}_q \log p(y \mid g) + W_1(q, p) + |\operatorname{var}_q g - \operatorname{var}_p g|.
 * ```
 *
 * A chain as of {@link fsgld} follows, and one more map is fitted so that q explains its draws. The objective
 * is no evidence bound, and its posterior is narrower than Bayes' rule gives. A step costs a pass for each draw.
 */
export const fvimc = defineMethod({
  name: "fvimc",
  summary: "Wasserstein variational inference and Langevin sampling in turn, in function space",
  tasks: ["regression", "classification"],
  schema,
  format: mappedWeightsFormat,
  presets: {
    images: {
      optimizer: networkPresets.images.optimizer,
      initialVariance: 1e-6,
      trainingSamples: 4,
      prior: "features",
      context: "augmented",
      predictiveSamples: 10,
    },
    trained: { ...networkPresets.trained, steps: 500, initialVariance: 1e-6 },
  },
  async fit(problem, options, { key, monitor }) {
    const whole = setUpNetwork(problem, options.network);
    const { architecture, likelihood } = whole;
    if (Object.keys(architecture.statistics).length > 0)
      throw new OptionError("fvimc needs a network without batch normalisation.");
    const [priorKey, splitBy, initKey, stageKeys, predictKey] = T.splitKey(key, 5);
    const { training, heldOut } = splitRows(
      problem.x.shape[0],
      options.validationFraction,
      splitBy,
    );
    const only = (rows: Tensor): NetworkSetup => ({
      ...whole,
      data: T.treeMap((all) => T.gather(all, rows), whole.data),
    });
    const setup = only(training);
    const network = shiftNetwork(architecture, options.mapHidden);
    const seen = { ...problem, x: T.gather(problem.x, training), y: T.gather(problem.y, training) };
    const measurements = await measurementsOf(seen, architecture, options, {
      key: priorKey,
      monitor,
    });
    const critic = criticOf(options.contextPoints, CRITIC);

    const mean = architecture.init(initKey);
    const logVariance = T.treeMap(
      (leaf) => T.full(leaf.shape, Math.log(options.initialVariance), leaf.dtype),
      mean,
    );
    let current: Variational = { q: { mean, logVariance }, noise: setup.noise };
    const [maps, lossTrace, warnings]: [PointMap[], number[], string[]] = [[], [], []];
    for (let stage = 1; stage <= options.stages; stage++) {
      const functions: Functions = (weights, x) =>
        throughMaps(maps, network, architecture.apply(weights, x), x);
      const context = {
        key: T.foldIn(stageKeys, stage),
        monitor: inPhase(monitor, `stage ${stage} of ${options.stages}`),
      };
      if (stage % 2 === 1) {
        const { params, diagnostics } = await variationalStage(
          setup,
          { functions, measurements, critic },
          current,
          options,
          context,
        );
        current = params;
        lossTrace.push(...diagnostics.lossTrace);
        continue;
      }
      const map = await nextMap(setup, { functions, measurements }, current, options, context);
      if (map) maps.push(map);
      else
        warnings.push(
          `No map explained the draws of stage ${stage} better than none, so they were dropped.`,
        );
    }

    const inner = gaussianWeights(architecture, current.q, {
      linearized: false,
      samples: options.predictiveSamples,
      key: predictKey,
    });
    const representation = mappedWeights(inner, architecture, maps, options.mapHidden);
    const calibrated = T.jit(
      () =>
        scoreHeldOut(representation, likelihood, current.noise, batchOf(only(heldOut), Infinity))
          .noise,
    );
    const rounds = (options.stages - 1) / 2;
    return {
      representation,
      likelihoodParams: heldOut.size > 0 ? calibrated() : current.noise,
      diagnostics: {
        steps: (rounds + 1) * options.steps + rounds * options.samplingSteps,
        lossTrace,
        priorKernels: measurements.prior.kernels?.map((kernel) => kernel.toJSON()),
        warnings,
      },
    };
  },
});
