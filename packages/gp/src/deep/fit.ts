// Variational training of any stack.
import {
  type Batch,
  expectedLogLikelihood,
  type FitContext,
  type Fitted,
  type Likelihood,
  type Problem,
  train,
  type TrainingSettings,
} from "@fsvi/model";
import { batchMean, networkOptions, scoreHeldOut } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { chooseLink } from "../common/links";
import { likelihoodOptions } from "../common/options";
import { prepareObservations } from "../common/problem";
import { sampleIndices } from "../common/rows";
import { type StackFamily, stackPosterior } from "./stack";

// A stack has no network, and describes its likelihoods in its own way.
const {
  network: _network,
  likelihood: _likelihood,
  ...trainingOptions
} = networkOptions({ steps: 8000, batchSize: 100 });

/** Enough to rank checkpoints, since each is scored with the same draws. */
const VALIDATION_SAMPLES = 20;

export const stackOptions = {
  ...trainingOptions,
  ...likelihoodOptions,
  trainingSamples: z
    .int()
    .positive()
    .max(1000)
    .default(1)
    .describe("R, the number of forward passes in each training step."),
  predictiveSamples: z
    .int()
    .positive()
    .max(10_000)
    .default(100)
    .describe("The number of forward passes that a prediction mixes."),
};

interface StackSettings extends TrainingSettings {
  readonly likelihood?: Likelihood;
  readonly trainingSamples?: number;
  readonly predictiveSamples?: number;
  readonly alpha?: number;
  readonly frozenShare?: number;
}

/** The validation set is scored by the class probabilities that users will get, and not by any other training objective. */
function dropTrainingObjective(likelihood: Likelihood): Likelihood {
  if (likelihood.task === "regression") return likelihood;
  return { ...likelihood, logLikelihood: undefined };
}

/** Combines the α-energies of the passes, which lie along the first axis: (1/α) log mean exp(α · energy). */
function poolAlphaEnergies(energies: Tensor, alpha: number): Tensor {
  const passes = energies.shape[0];
  return T.div(T.sub(T.logSumExp(T.mul(energies, alpha), 0), Math.log(passes)), alpha);
}

/** The most rows from which a stack is initialised. */
const MAX_INIT_ROWS = 2000;

/** The least share of the steps that is burn-in. */
const MIN_BURN_IN = 0.05;

/**
 * Maximises the evidence lower bound, or for `alpha` above 0 the α-energy.
 *
 * @param settings - The method's options, which hold the family's design too.
 */
export async function fitStack<Design, Params>(
  family: StackFamily<Design, Params>,
  problem: Problem,
  settings: StackSettings,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const { trainingSamples = 1, predictiveSamples = 1, alpha = 0, frozenShare = 0 } = settings;
  const design = family.designSchema.parse(settings);
  const { y, likelihood, latents, likelihoodParams } = prepareObservations(
    problem,
    settings.likelihood,
  );
  const link = chooseLink(likelihood);
  const [fixedKey, rowKey, initKey, trainKey] = T.splitKey(key, 4);
  const stack = family.build(design, problem.inputShape, latents, fixedKey);
  const initRows = T.gather(problem.x, sampleIndices(rowKey, y.shape[0], MAX_INIT_ROWS));
  const initial = { stack: stack.init(initKey, initRows), likelihoodParams };
  const buildPosterior = (params: Params, passes: number) =>
    stackPosterior(family.type, stack, { design, params, passes, link, fixedKey });

  function loss(params: typeof initial, batch: Batch, stepKey: Key): Tensor {
    const freeze = (leaf: Tensor) =>
      T.where(T.less(batch.progress as Tensor, frozenShare), T.stopGradient(leaf), leaf);
    const stackParams = stack.freezeHyperparameters?.(params.stack, freeze) ?? params.stack;
    const runPass = (passKey: Key) => stack.forward(stackParams, batch.x, passKey, true);
    const passes = T.vmap(runPass)(T.splitKeys(stepKey, trainingSamples));
    const likelihoodParams = T.treeMap(freeze, params.likelihoodParams);
    const energies = expectedLogLikelihood(likelihood, likelihoodParams, passes, batch.y, alpha);
    const dataFit = alpha > 0 ? poolAlphaEnergies(energies, alpha) : energies;
    return T.sub(T.div(T.mean(passes.kl), batch.total), batchMean(dataFit, batch));
  }

  const { params: trained, diagnostics } = await train(
    {
      params: initial,
      data: { x: problem.x, y, groups: problem.groups },
      burnIn: Math.max(frozenShare, MIN_BURN_IN),
      loss,
      validate(params, batch) {
        const passes = Math.min(predictiveSamples, VALIDATION_SAMPLES);
        const posterior = buildPosterior(params.stack, passes);
        const score = scoreHeldOut(
          posterior,
          dropTrainingObjective(likelihood),
          params.likelihoodParams,
          batch,
        );
        return {
          params: { ...params, likelihoodParams: score.likelihoodParams },
          loss: score.loss,
        };
      },
    },
    settings,
    { key: trainKey, monitor },
  );
  return {
    representation: buildPosterior(trained.stack, predictiveSamples),
    likelihood,
    likelihoodParams: trained.likelihoodParams,
    diagnostics,
  };
}
