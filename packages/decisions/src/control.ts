import {
  DataError,
  type FitOptions,
  type Method,
  type Outputs,
  type RegressionPosterior,
} from "@fsvi/model";
import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { fitFields, inRound } from "./loop-options";
import { type Dynamics, mppi, type Policy } from "./mppi";

/** A system to control, whose reward is known and whose dynamics are not. */
export interface Environment {
  /** How many numbers an action has. Each is from −1 to 1. */
  readonly actions: number;
  /** How many steps an episode has. */
  readonly steps: number;
  /** The state in which an episode starts. */
  reset(episode: number): readonly number[];
  /** The state after an action. Only the real episodes call it, in order. */
  step(state: readonly number[], action: readonly number[]): readonly number[];
  /** For reaching a state by an action. The planner calls it on imagined states too. */
  reward(state: readonly number[], action: readonly number[]): number;
}

/** Options of {@link modelBasedControl}. */
export interface ControlOptions extends FitOptions {
  /** How many episodes to plan, after a first one of random actions. Defaults to 5. */
  episodes?: number;
  /** How many steps the planner looks ahead. Defaults to 15. */
  horizon?: number;
  /** How many sequences of actions it tries at once. Defaults to 128. */
  rollouts?: number;
  /** How often it refines them before each step. Defaults to 2. */
  iterations?: number;
}

/** One episode. */
export interface Episode {
  /** The sum of its rewards. */
  readonly reward: number;
  /** Its states, the first included. */
  readonly states: readonly (readonly number[])[];
  /** The actions between them. */
  readonly actions: readonly (readonly number[])[];
}

const schema = z.strictObject({
  episodes: count.default(5),
  horizon: count.default(15),
  rollouts: count.default(128),
  iterations: count.default(2),
  ...fitFields,
});

export function runEpisode(
  environment: Environment,
  episode: number,
  policy: Policy,
  key: Key,
): Episode {
  const states = [[...environment.reset(episode)]];
  const actions = [] as number[][];
  let reward = 0;
  for (const [t, stepKey] of T.splitKey(key, environment.steps).entries()) {
    actions.push(policy(states[t], stepKey));
    const next = [...environment.step(states[t], actions[t])];
    reward += environment.reward(next, actions[t]);
    if (next.length !== states[0].length || ![...next, reward].every(Number.isFinite))
      throw new DataError(
        `Step ${t} of episode ${episode} gave the state [${next}] and a total reward of ${reward}.`,
      );
    states.push(next);
  }
  return { reward, states, actions };
}

/** Each step of each rollout is a draw from the posterior's marginal, so doubt spreads the rollouts. */
function imagined(posterior: RegressionPosterior<Outputs>): Dynamics {
  return (states, actions, key) => {
    const p = posterior.predict(states.map((state, i) => [...state, ...actions[i]]));
    const shape = [states.length, states[0].length];
    const [mean, variance] = [p.mean, p.epistemicVariance].map((values) =>
      T.reshape(T.tensor(values), shape),
    );
    return T.add(
      T.tensor(states),
      T.add(mean, T.mul(T.sqrt(variance), T.randomNormal(key, shape))),
    ).toArray();
  };
}

/**
 * Model-based control (Chua et al., 2018; Scannell et al., 2024). After each episode the method is fitted to all the
 * changes of state so far, and in the next one each action is planned by MPPI (Williams et al., 2017) under that posterior.
 * It yields each episode, the random one first. A step costs `horizon` × `iterations` predictions of `rollouts` rows.
 */
export async function* modelBasedControl(
  method: Method,
  environment: Environment,
  options?: ControlOptions,
): AsyncGenerator<Episode> {
  const parsed = parseOptions("modelBasedControl", schema, options);
  parseOptions("the environment", z.object({ actions: count, steps: count }), environment);
  const [x, y]: number[][][] = [[], []];
  let policy: Policy = (_, key) =>
    T.sub(T.mul(T.randomUniform(key, [environment.actions]), 2), 1).toArray();
  for (const [round, key] of T.splitKey(T.randomKey(parsed.seed), parsed.episodes + 1).entries()) {
    if (round > 0) {
      const posterior = await method.fit({ x, y }, inRound(parsed, round));
      const goal = { actions: environment.actions, reward: environment.reward.bind(environment) };
      policy = mppi(imagined(posterior), goal, parsed);
    }
    const episode = runEpisode(environment, round, policy, key);
    episode.actions.forEach((action, t) => {
      x.push([...episode.states[t], ...action]);
      y.push(episode.states[t + 1].map((value, k) => value - episode.states[t][k]));
    });
    yield episode;
  }
}
