import {
  type Architecture,
  defineMethod,
  type FitContext,
  type Fitted,
  type Network,
  type Problem,
  type WeightPrior,
} from "@fsvi/model";
import { setUpNetwork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { type Plan, planOptions } from "../chains/plan";
import { hmcSampler } from "../samplers/hmc";
import { tuningOptions } from "../samplers/metropolis-hastings";
import { nutsSampler } from "../samplers/nuts";
import type { LogDensity, Sampler } from "../samplers/sampler";
import { fitNetworkChains } from "./fit";
import { chainPresets, modelOptions, weightPriorOption } from "./options";
import { type Pretraining, pretrainingOption, trainStarts } from "./starts";
import { createNetworkTarget, type Position } from "./target";

const sharedOptions = {
  ...modelOptions({ hidden: [50], activation: "tanh" }),
  weightPrior: weightPriorOption,
  pretraining: pretrainingOption(1000),
  ...planOptions({ warmup: 150, draws: 50, thin: 2 }),
  targetAcceptance: tuningOptions.targetAcceptance,
  // A short warm-up sees too little of a network's posterior to learn its scales, and the prior's are good.
  adaptMass: tuningOptions.adaptMass
    .default(false)
    .describe("Whether warm-up learns each weight's scale. That needs a long warm-up."),
};

const presets = { trained: chainPresets.trained };

/** The limit on rows times weights, since each of some 100,000 gradients is over all the rows. */
const MAX_WORK = 1e8;

function requireAffordableGradients({ layers }: Architecture, rows: number): void {
  let weights = 0;
  for (const layer of layers)
    weights += layer.weightShape.reduce((a, b) => a * b) + (layer.outputShape.at(-1) as number);
  if (rows * weights > MAX_WORK)
    throw new T.SizeLimitError(
      `Full gradients of ${weights} weights on ${rows} rows are too slow: the limit is ${MAX_WORK} for their product. Use sghmc.`,
    );
}

/** Samples a network's weights and noise with a sampler that needs the log density of all the rows. */
async function fitFullBatch(
  problem: Problem,
  options: Plan & { network: Network; weightPrior: WeightPrior; pretraining: Pretraining },
  { key, monitor }: FitContext,
  createSampler: (logDensity: LogDensity<Position>) => Sampler<Position>,
): Promise<Fitted> {
  const setup = setUpNetwork(problem, options.network);
  requireAffordableGradients(setup.architecture, problem.x.shape[0]);
  const target = createNetworkTarget(setup, options.weightPrior.bind(setup.architecture));
  const [startKey, runKey] = T.splitKey(key);
  const trained = await trainStarts(setup, options, { key: startKey, monitor });
  const starts = trained.map(target.toPosition);
  const sampler = createSampler((position) => target.logDensity(position));
  return fitNetworkChains(target, sampler, starts, options, { key: runKey, monitor });
}

const INITIAL_STEP_SIZE = 0.01;

/**
 * {@link hmcSampler} on a network's weights and its noise, with gradients over all the rows (Neal, 1996):
 *
 * ```math
 * \log p(w, \sigma \mid y) = \sum_i \log p(y_i \mid f(x_i; w), \sigma) + \log p(w) + \log p(\sigma) + \text{const}.
 * ```
 *
 * A learned noise has the prior log σ² ~ N(log ¼, 2²), in standardised units. A step costs `leapfrogSteps` gradients.
 */
export const hmc = defineMethod({
  name: "hmc",
  summary: "Hamiltonian Monte Carlo over the weights",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...sharedOptions,
    leapfrogSteps: z
      .int()
      .positive()
      .default(64)
      .describe("The leapfrog steps in each trajectory. Each costs one gradient."),
  }),
  presets,
  fit(problem, options, context) {
    const { targetAcceptance, adaptMass, leapfrogSteps } = options;
    const settings = { stepSize: INITIAL_STEP_SIZE, targetAcceptance, adaptMass, leapfrogSteps };
    return fitFullBatch(problem, options, context, (density) => hmcSampler(density, settings));
  },
});

/**
 * {@link nutsSampler} on the posterior of {@link hmc}. Once its chains have mixed it is the reference that
 * cheaper methods are measured against. A step costs up to 2^`maxDepth` gradients over all the rows.
 */
export const nuts = defineMethod({
  name: "nuts",
  summary: "The no-U-turn sampler over the weights: slow, and the reference for the rest",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...sharedOptions,
    maxDepth: z
      .int()
      .positive()
      .max(20)
      .default(7)
      .describe("The maximum tree depth: a trajectory doubles at most this many times."),
  }),
  presets,
  fit(problem, options, context) {
    const { targetAcceptance, adaptMass, maxDepth } = options;
    const settings = { stepSize: INITIAL_STEP_SIZE, targetAcceptance, adaptMass, maxDepth };
    return fitFullBatch(problem, options, context, (density) => nutsSampler(density, settings));
  },
});
