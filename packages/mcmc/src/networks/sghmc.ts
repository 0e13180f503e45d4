import { defineMethod, type FitContext, type Fitted, type WeightPrior } from "@fsvi/model";
import { type NetworkSetup, setUpNetwork } from "@fsvi/model/authoring";
import { matchingSchema, matchPrior } from "@fsvi/priors/internal";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { sghmcOptions, sghmcSampler } from "../samplers/sghmc";
import { fitNetworkChains } from "./fit";
import { chainPresets, modelOptions, weightPriorOption } from "./options";
import { pretrainingOption, trainStarts } from "./starts";
import { createNetworkTarget } from "./target";

const sharedSchema = z.strictObject({
  ...modelOptions({ hidden: [50, 50], activation: "tanh" }),
  pretraining: pretrainingOption(1000),
  ...planOptions({ warmup: 2000, draws: 30, thin: 600 }),
  batchSize: z.int().positive().default(64).describe("Rows per step."),
  ...sghmcOptions,
  gibbsEvery: z
    .int()
    .positive()
    .default(100)
    .describe("Steps between Gibbs draws of a hierarchical prior's variances."),
});

async function fitSghmc(
  setup: NetworkSetup,
  prior: WeightPrior,
  options: z.output<typeof sharedSchema>,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const { batchSize, stepSize, friction, temperature, schedule } = options;
  const target = createNetworkTarget(setup, prior.bind(setup.architecture), { batchSize });
  const gibbs = target.drawHyperparameters
    ? { draw: target.drawHyperparameters, every: options.gibbsEvery }
    : undefined;
  const settings = { stepSize, friction, temperature, schedule, gibbs };
  const sampler = sghmcSampler(target.logDensity, settings);
  const [startKey, runKey] = splitKey(key);
  const trained = await trainStarts(setup, options, { key: startKey, monitor });
  const starts = trained.map(target.toPosition);
  return fitNetworkChains(target, sampler, starts, options, { key: runKey, monitor });
}

const presets = {
  ...chainPresets,
  images: { ...chainPresets.images, batchSize: 128, stepSize: 0.002, friction: 0.05 },
};

/**
 * {@link sghmcSampler} on the posterior of {@link hmc}, with Gibbs steps for the variances of a hierarchical
 * prior. A step costs one gradient on a batch, however many rows there are.
 */
export const sghmc = defineMethod({
  name: "sghmc",
  summary: "Stochastic-gradient Hamiltonian Monte Carlo",
  tasks: ["regression", "classification"],
  schema: sharedSchema.extend({ weightPrior: weightPriorOption }),
  presets,
  fit: (problem, options, context) =>
    fitSghmc(setUpNetwork(problem, options.network), options.weightPrior, options, context),
});

/**
 * {@link sghmc} under a weight prior that is first matched to a prior on functions, as `matchWeightPrior` in
 * `@fsvi/priors` does (Tran, Rossi, Milios and Filippone, 2022).
 */
export const matchedSghmc = defineMethod({
  name: "matched-sghmc",
  summary: "SGHMC under a weight prior that is matched to a Gaussian process",
  tasks: ["regression", "classification"],
  schema: sharedSchema.extend({
    matching: matchingSchema
      .prefault({})
      .describe(
        "How the weight prior is matched: the `target` prior on functions; the `family`, gaussian, hierarchical or flow; and `context`, `contextPoints`, `functions`, `steps`, `learningRate`, `criticSteps` and `criticHidden`.",
      ),
  }),
  presets: {
    ...presets,
    images: { ...presets.images, matching: { contextPoints: 32, functions: 16, steps: 30 } },
  },
  async fit(problem, options, { key, monitor }) {
    const setup = setUpNetwork(problem, options.network);
    const [matchKey, fitKey] = splitKey(key);
    const prior = await matchPrior(problem, setup.architecture, options.matching, {
      key: matchKey,
      monitor,
    });
    return fitSghmc(setup, prior, options, { key: fitKey, monitor });
  },
});
