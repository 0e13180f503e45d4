import {
  defineMethod,
  type FitContext,
  type Fitted,
  type Network,
  type Problem,
  type WeightPrior,
} from "@fsvi/model";
import { biasShape, count, setUpNetwork } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { type Plan, planOptions } from "../chains/plan";
import { tuningOptions } from "../samplers/exact";
import { hmcSampler } from "../samplers/hmc";
import { nutsSampler } from "../samplers/nuts";
import type { LogDensity, Sampler } from "../samplers/sampler";
import { chainPresets, fitChains, modelOptions, weightPriorOption } from "./fit";
import { type Pretraining, pretrainingOption, startsOf } from "./starts";
import { networkTarget, type Position } from "./target";

const common = {
  ...modelOptions({ hidden: [50], activation: "tanh" }),
  weightPrior: weightPriorOption,
  pretraining: pretrainingOption(1000),
  ...planOptions({ warmup: 150, draws: 50, thin: 2 }),
  targetAcceptance: tuningOptions.targetAcceptance,
  // A short warm-up sees too little of a network's posterior to learn its scales, and the prior's are good.
  adaptMass: tuningOptions.adaptMass
    .default(false)
    .describe("Whether warm-up learns each weight's scale, which needs a long one."),
};

const presets = { trained: chainPresets.trained };

/** The most rows times weights, since each of some 100,000 gradients is over all the rows. */
const MAX_WORK = 1e8;

async function fitExactly(
  problem: Problem,
  options: Plan & { network: Network; weightPrior: WeightPrior; pretraining: Pretraining },
  { key, monitor }: FitContext,
  samplerOf: (logDensity: LogDensity<Position>) => Sampler<Position>,
): Promise<Fitted> {
  const setup = setUpNetwork(problem, options.network);
  const rows = problem.x.shape[0];
  const weights = setup.architecture.layers.reduce(
    (total, layer) => total + layer.weightShape.reduce((a, b) => a * b) + biasShape(layer)[0],
    0,
  );
  if (rows * weights > MAX_WORK) {
    throw new T.SizeLimitError(
      `Full gradients of ${weights} weights on ${rows} rows are too slow: the limit is ${MAX_WORK} for their product. Use sghmc.`,
    );
  }
  const law = options.weightPrior.bind(setup.architecture);
  const target = networkTarget(setup, law);
  const [startKey, runKey] = T.splitKey(key);
  const starts = await startsOf(setup, options, { key: startKey, monitor });
  const sampler = samplerOf((position) => target.logDensity(position));
  return fitChains(target, sampler, starts.map(target.positionOf), options, {
    key: runKey,
    monitor,
  });
}

const FIRST_STEP = 0.01;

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
    ...common,
    leapfrogSteps: count.default(64).describe("Gradients in each trajectory."),
  }),
  presets,
  fit(problem, options, context) {
    const { targetAcceptance, adaptMass, leapfrogSteps } = options;
    return fitExactly(problem, options, context, (target) =>
      hmcSampler(target, { stepSize: FIRST_STEP, targetAcceptance, adaptMass, leapfrogSteps }),
    );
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
    ...common,
    maxDepth: count.max(20).default(7).describe("A trajectory doubles at most this many times."),
  }),
  presets,
  fit(problem, options, context) {
    const { targetAcceptance, adaptMass, maxDepth } = options;
    return fitExactly(problem, options, context, (target) =>
      nutsSampler(target, { stepSize: FIRST_STEP, targetAcceptance, adaptMass, maxDepth }),
    );
  },
});
