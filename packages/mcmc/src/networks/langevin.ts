import {
  defineMethod,
  type FitContext,
  type Network,
  type Problem,
  type WeightPrior,
} from "@fsvi/model";
import { setUpNetwork } from "@fsvi/model/authoring";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { isgdOptions, isgdSampler } from "../samplers/isgd";
import { sgldSampler } from "../samplers/sgld";
import { stochasticOptions } from "../samplers/stochastic";
import { fitNetworkChains } from "./fit";
import {
  chainPresets,
  langevinOptions,
  langevinStepSizeOption,
  weightPriorOption,
} from "./options";
import { averageNoise, type Pretraining, trainStarts } from "./starts";
import { estimateStableStepSize, shrinkForBatchNoise } from "./step-size";
import { createNetworkTarget } from "./target";

interface ChainSettings {
  readonly network: Network;
  readonly weightPrior: WeightPrior;
  readonly chains: number;
  readonly pretraining: Pretraining;
  readonly batchSize: number;
}

/** Trains a start for each chain, and builds the target with the noise fixed at the starts' mean. */
async function prepareChains(
  problem: Problem,
  options: ChainSettings,
  { key, monitor }: FitContext,
  dtype?: "float64",
) {
  const setup = setUpNetwork(problem, options.network);
  const prior = options.weightPrior.bind(setup.architecture);
  const [startKey, stepKey, runKey] = splitKey(key, 3);
  const trained = await trainStarts(setup, options, { key: startKey, monitor });
  const target = createNetworkTarget(setup, prior, {
    batchSize: options.batchSize,
    fixedNoise: averageNoise(trained),
    dtype,
  });
  const starts = trained.map(target.toPosition);
  return {
    target,
    starts,
    estimateStepSize: () => estimateStableStepSize(target.logDensity, starts, stepKey),
    runContext: { key: runKey, monitor },
  };
}

/**
 * {@link sgldSampler} on a network's weights, with the noise held where pre-training left it. Its steps are short,
 * so each chain mostly stays near its own start. A step costs one gradient on a batch.
 */
export const sgld = defineMethod({
  name: "sgld",
  summary: "Stochastic-gradient Langevin dynamics",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...langevinOptions,
    weightPrior: weightPriorOption,
    stepSize: langevinStepSizeOption,
    ...stochasticOptions,
  }),
  presets: chainPresets,
  async fit(problem, options, context) {
    const { batchSize, temperature, schedule } = options;
    const { target, starts, estimateStepSize, runContext } = await prepareChains(
      problem,
      options,
      context,
    );
    const rows = problem.x.shape[0];
    const stepSize = options.stepSize ?? shrinkForBatchNoise(estimateStepSize(), batchSize, rows);
    const sampler = sgldSampler(target.logDensity, { stepSize, temperature, schedule });
    return fitNetworkChains(target, sampler, starts, options, runContext);
  },
});

/**
 * {@link isgdSampler} on a network's weights, with the noise held where pre-training left it. It needs noisy
 * gradients, so a batch has at most half the rows. The weights are kept in float64, since a step can be below
 * the resolution of float32. A step costs one gradient on a batch.
 */
export const isgd = defineMethod({
  name: "isgd",
  summary: "Isotropic SGD: a sampler with no step size to tune",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...langevinOptions,
    batchSize: z
      .int()
      .positive()
      .default(64)
      .describe("Rows per step. At most half of the rows are used."),
    weightPrior: weightPriorOption,
    ...isgdOptions,
  }),
  presets: chainPresets,
  async fit(problem, options, context) {
    const { temperature, groups, addNoise } = options;
    const batchSize = Math.min(options.batchSize, Math.ceil(problem.x.shape[0] / 2));
    const { target, starts, estimateStepSize, runContext } = await prepareChains(
      problem,
      { ...options, batchSize },
      context,
      "float64",
    );
    const maxStepSize = estimateStepSize();
    const sampler = isgdSampler(target.logDensity, { temperature, groups, addNoise, maxStepSize });
    return fitNetworkChains(target, sampler, starts, options, runContext);
  },
});
