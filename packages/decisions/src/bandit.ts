import { DataError, type FitOptions, type Method, type RegressionPosterior } from "@fsvi/model";
import { count, parseOptions } from "@fsvi/model/internal";
import { z } from "zod";
import { fitFields, inRound } from "./loop-options";

/** A choice that is made again and again, and of which only the chosen action's reward is seen. */
export interface Bandit {
  /** How many actions there are. */
  readonly actions: number;
  /** What is known before the choice in a round, from 0. It is asked for once, in order. */
  context(round: number): readonly number[] | Promise<readonly number[]>;
  /** What an action gives in that round. */
  reward(round: number, action: number): number | Promise<number>;
}

/** Options of {@link thompsonSampling}. */
export interface ThompsonOptions extends FitOptions {
  /** How many choices to make. */
  rounds: number;
  /** How often each action is taken before there is a model. Defaults to 2. */
  initialPulls?: number;
  /** The method is fitted again when the rounds have grown by this share. Defaults to 0.1. */
  growth?: number;
}

/** One round of a bandit. */
export interface Pull {
  /** What was chosen, from 0. */
  readonly action: number;
  /** What it gave. */
  readonly reward: number;
}

const schema = z.strictObject({
  rounds: count,
  initialPulls: count.default(2),
  growth: z.number().min(0).default(0.1),
  ...fitFields,
});

/**
 * Thompson sampling (Thompson, 1933; Riquelme et al., 2018): each round draws one function from the posterior, and
 * takes the action that is best under it. The method learns the reward from the context and an indicator of the action.
 * With a `growth` of g, n rounds take log n / log(1 + g) fits.
 */
export async function* thompsonSampling(
  method: Method,
  bandit: Bandit,
  options: ThompsonOptions,
): AsyncGenerator<Pull> {
  const parsed = parseOptions("thompsonSampling", schema, options);
  const actions = Array.from(
    { length: parseOptions("the bandit's actions", z.int().min(2), bandit.actions) },
    (_, a) => a,
  );
  const [x, y]: [number[][], number[]] = [[], []];
  let fitAt = parsed.initialPulls * actions.length;
  let posterior = undefined as RegressionPosterior | undefined;

  for (let round = 0; round < parsed.rounds; round++) {
    parsed.signal?.throwIfAborted();
    if (round === fitAt) {
      posterior = await method.fit({ x, y }, inRound(parsed, round));
      fitAt = round + Math.max(Math.floor(parsed.growth * round), 1);
    }
    const context = await bandit.context(round);
    const rows = actions.map((action) => [
      ...context,
      ...actions.map((other) => Number(other === action)),
    ]);
    const drawn = posterior?.sampleFunctions(rows, { count: 1, seed: parsed.seed + round })[0];
    const action = drawn ? drawn.indexOf(Math.max(...drawn)) : round % actions.length;
    const reward = await bandit.reward(round, action);
    if (!Number.isFinite(reward)) throw new DataError(`The reward in round ${round} is ${reward}.`);
    x.push(rows[action]);
    y.push(reward);
    yield { action, reward };
  }
}
