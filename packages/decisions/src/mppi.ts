import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";

/** The next state for each of many, given an action for each. */
export type Dynamics = (states: number[][], actions: number[][], key: Key) => number[][];

/** Gives the action to take in a state. It may remember the last call. */
export type Policy = (state: readonly number[], key: Key) => number[];

export interface PlannerSettings {
  readonly horizon: number;
  readonly rollouts: number;
  readonly iterations: number;
}

/** The share of the rollouts that the plan is refitted to, and how sharply their returns weigh. */
const ELITE_SHARE = 1 / 8;
const TEMPERATURE = 0.5;

/**
 * Model predictive path integral control (Williams et al., 2017), over actions in [−1, 1]. It draws sequences of
 * actions about a plan, rolls each out, and moves the plan to the best of them, weighted by exp(return / temperature).
 * The first action is played, and the rest of the plan starts the next call.
 */
export function mppi(
  dynamics: Dynamics,
  {
    actions: width,
    reward,
  }: { actions: number; reward(state: readonly number[], action: readonly number[]): number },
  { horizon, rollouts, iterations }: PlannerSettings,
): Policy {
  let plan = T.zeros([horizon, width]);
  return (state, key) => {
    let deviation = T.ones([horizon, width]);
    for (const ownKey of T.splitKey(key, iterations)) {
      const [noiseKey, ...stepKeys] = T.splitKey(ownKey, horizon + 1);
      const noise = T.mul(T.randomNormal(noiseKey, [rollouts, horizon, width]), deviation);
      const sequences = T.minimum(T.maximum(T.add(plan, noise), -1), 1);
      let states = Array.from({ length: rollouts }, () => [...state]);
      const returns = states.map(() => 0);
      for (const [t, actions] of T.moveAxis(sequences, 1, 0).toArray<number[][][]>().entries()) {
        states = dynamics(states, actions, stepKeys[t]);
        states.forEach((next, i) => (returns[i] += reward(next, actions[i])));
      }
      const best = returns
        .map((_, i) => i)
        .sort((a, b) => returns[b] - returns[a])
        .slice(0, Math.ceil(ELITE_SHARE * rollouts));
      const weights = T.reshape(
        T.softmax(T.tensor(best.map((i) => returns[i] / TEMPERATURE))),
        [-1, 1, 1],
      );
      const elite = T.gather(sequences, best);
      plan = T.sum(T.mul(weights, elite), 0);
      deviation = T.maximum(T.sqrt(T.sum(T.mul(weights, T.square(T.sub(elite, plan))), 0)), 0.3);
    }
    const [action] = plan.toArray<number[][]>();
    plan = T.concat([T.slice(plan, 1, horizon), T.zeros([1, width])]);
    return action;
  };
}
