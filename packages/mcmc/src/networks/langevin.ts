import {
  defineMethod,
  type FitContext,
  type Network,
  type Problem,
  type WeightPrior,
} from "@fsvi/model";
import { count, positive, setUpNetwork } from "@fsvi/model/internal";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { isgdOptions, isgdSampler } from "../samplers/isgd";
import { sgldSampler } from "../samplers/sgld";
import { stochasticOptions } from "../samplers/stochastic";
import { chainPresets, fitChains, modelOptions, weightPriorOption } from "./fit";
import { pooledNoise, type Pretraining, pretrainingOption, startsOf } from "./starts";
import { forBatches, stableStepSize } from "./step-size";
import { networkTarget } from "./target";

export const langevinOptions = {
  ...modelOptions({}),
  pretraining: pretrainingOption(4000),
  ...planOptions({ warmup: 500, draws: 25, thin: 200 }),
  batchSize: count.default(128).describe("Rows per step."),
};

export const stepSizeOption = positive
  .optional()
  .describe(
    "ε. By default it follows from the largest curvature at the start, and from the noise of the batches.",
  );

async function prepared(
  problem: Problem,
  options: {
    network: Network;
    weightPrior: WeightPrior;
    chains: number;
    pretraining: Pretraining;
    batchSize: number;
  },
  { key, monitor }: FitContext,
  dtype?: "float64",
) {
  const setup = setUpNetwork(problem, options.network);
  const law = options.weightPrior.bind(setup.architecture);
  const [startKey, stepKey, runKey] = splitKey(key, 3);
  const members = await startsOf(setup, options, { key: startKey, monitor });
  const target = networkTarget(setup, law, {
    batchSize: options.batchSize,
    noise: pooledNoise(members),
    dtype,
  });
  const starts = members.map(target.positionOf);
  return {
    target,
    starts,
    stable: () => stableStepSize(target.logDensity, starts, stepKey),
    context: { key: runKey, monitor },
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
    stepSize: stepSizeOption,
    ...stochasticOptions,
  }),
  presets: chainPresets,
  async fit(problem, options, given) {
    const { temperature, schedule } = options;
    const { target, starts, stable, context } = await prepared(problem, options, given);
    const stepSize =
      options.stepSize ?? forBatches(stable(), options.batchSize, problem.x.shape[0]);
    return fitChains(
      target,
      sgldSampler(target.logDensity, { stepSize, temperature, schedule }),
      starts,
      options,
      context,
    );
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
    batchSize: count.default(64).describe("Rows per step, and at most half of all."),
    weightPrior: weightPriorOption,
    ...isgdOptions,
  }),
  presets: chainPresets,
  async fit(problem, options, given) {
    const { temperature, groups, addNoise } = options;
    const batchSize = Math.min(options.batchSize, Math.ceil(problem.x.shape[0] / 2));
    const { target, starts, stable, context } = await prepared(
      problem,
      { ...options, batchSize },
      given,
      "float64",
    );
    const sampler = isgdSampler(target.logDensity, {
      temperature,
      groups,
      addNoise,
      maxStepSize: stable(),
    });
    return fitChains(target, sampler, starts, options, context);
  },
});
