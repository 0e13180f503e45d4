import { DataError, type FitOptions, type Method, type RegressionPosterior } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { NumericalError } from "@fsvi/tensor-core";
import { z } from "zod";
import { deriveFitOptions, fitOptionFields } from "./loop-options";

/** A contextual bandit: a repeated choice, in which only the chosen action's reward is seen. */
export interface Bandit {
  /** How many actions there are. */
  readonly actions: number;
  /** The features that are known before the choice. It is called once for each round, in order from 0. */
  context(round: number): readonly number[] | Promise<readonly number[]>;
  /** The reward of an action in that round. */
  reward(round: number, action: number): number | Promise<number>;
}

/** Options of {@link thompsonSampling}. */
export interface ThompsonOptions extends FitOptions {
  /** How many choices to make. It has no default. */
  rounds: number;
  /** How often each action is taken before there is a model. Defaults to 2. */
  initialPulls?: number;
  /** The method is fitted again when the number of rounds has grown by this fraction. Defaults to 0.1. */
  growth?: number;
}

/** One round of a bandit. */
export interface Pull {
  /** The action that was chosen, from 0. */
  readonly action: number;
  /** Its reward. */
  readonly reward: number;
}

const schema = z.strictObject({
  rounds: z.int().positive(),
  initialPulls: z.int().positive().default(2),
  growth: z.number().min(0).default(0.1),
  ...fitOptionFields,
});

/** The action whose row of inputs has the highest reward under one function drawn from the posterior. */
function sampleBestAction(
  posterior: RegressionPosterior,
  actionInputs: number[][],
  seed: number,
): number {
  const [rewards] = posterior.sampleFunctions(actionInputs, { count: 1, seed });
  if (rewards.some(Number.isNaN))
    throw new NumericalError(
      `A function drawn from ${posterior.method} gives a reward of NaN, so no action can be chosen.`,
    );
  return rewards.indexOf(Math.max(...rewards));
}

/**
 * Thompson sampling (Thompson, 1933; Riquelme et al., 2018): each round draws one function from the posterior, and
 * takes the action that is best under it. The method learns the reward from the context and a one-hot encoding of the action.
 * With a `growth` of g, n rounds take log n / log(1 + g) fits.
 */
export async function* thompsonSampling(
  method: Method,
  bandit: Bandit,
  options: ThompsonOptions,
): AsyncGenerator<Pull> {
  const settings = parseOptions("thompsonSampling", schema, options);
  const actionCount = parseOptions("the bandit's actions", z.int().min(2), bandit.actions);
  const actions = Array.from({ length: actionCount }, (_, action) => action);
  const oneHots = actions.map((action) => actions.map((other) => Number(other === action)));
  const x: number[][] = [];
  const y: number[] = [];
  let nextFitRound = settings.initialPulls * actionCount;
  let posterior: RegressionPosterior | undefined;

  for (let round = 0; round < settings.rounds; round++) {
    settings.signal?.throwIfAborted();
    if (round === nextFitRound) {
      posterior = await method.fit({ x, y }, deriveFitOptions(settings, round));
      nextFitRound = round + Math.max(Math.floor(settings.growth * round), 1);
    }
    const context = await bandit.context(round);
    const actionInputs = oneHots.map((oneHot) => [...context, ...oneHot]);
    const action = posterior
      ? sampleBestAction(posterior, actionInputs, settings.seed + round)
      : round % actionCount;
    const reward = await bandit.reward(round, action);
    if (!Number.isFinite(reward)) throw new DataError(`The reward in round ${round} is ${reward}.`);
    x.push(actionInputs[action]);
    y.push(reward);
    yield { action, reward };
  }
}
