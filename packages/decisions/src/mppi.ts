import { DataError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { rankDescending } from "./rank";

/** Gives the next state of each rollout, from its state and action. */
export type Dynamics = (states: number[][], actions: number[][], key: Key) => number[][];

/** Gives the action to take in a state. It may keep state between calls. */
export type Policy = (state: readonly number[], key: Key) => number[];

/** What the planner knows of an environment. */
interface ControlTask {
  /** The dimension of an action. */
  readonly actions: number;
  reward(state: readonly number[], action: readonly number[]): number;
}

export interface PlannerSettings {
  readonly horizon: number;
  readonly rollouts: number;
  readonly iterations: number;
}

/** The fraction of the rollouts that the plan is refitted to. */
const ELITE_FRACTION = 1 / 8;
/** The lower it is, the more the best returns dominate the plan. */
const TEMPERATURE = 0.5;
/** A floor on the standard deviation of the action noise, so that the search keeps exploring. */
const MIN_DEVIATION = 0.3;

/** The return of each action sequence from one state. `sequences` is rollouts × horizon × action dimension. */
function simulateReturns(
  dynamics: Dynamics,
  task: ControlTask,
  start: readonly number[],
  sequences: Tensor,
  stepKeys: readonly Key[],
): number[] {
  let states = Array.from({ length: sequences.shape[0] }, () => [...start]);
  const returns = states.map(() => 0);
  const actionsByStep = T.moveAxis(sequences, 1, 0).toArray<number[][][]>();
  for (const [step, actions] of actionsByStep.entries()) {
    states = dynamics(states, actions, stepKeys[step]);
    for (const [rollout, state] of states.entries()) {
      returns[rollout] += task.reward(state, actions[rollout]);
      if (Number.isNaN(returns[rollout]))
        throw new DataError(
          `The reward is NaN for the simulated state [${state}] and the action [${actions[rollout]}]. The planner needs a reward for any state that the model may predict.`,
        );
    }
  }
  return returns;
}

/** The weighted mean and standard deviation of the best action sequences. */
function fitElites(
  sequences: Tensor,
  returns: readonly number[],
): { mean: Tensor; deviation: Tensor } {
  const eliteRows = rankDescending(returns).slice(0, Math.ceil(ELITE_FRACTION * returns.length));
  const logits = T.tensor(eliteRows.map((row) => returns[row] / TEMPERATURE));
  const weights = T.reshape(T.softmax(logits), [-1, 1, 1]);
  const elites = T.gather(sequences, eliteRows);
  const mean = T.sum(T.mul(weights, elites), 0);
  const variance = T.sum(T.mul(weights, T.square(T.sub(elites, mean))), 0);
  return { mean, deviation: T.maximum(T.sqrt(variance), MIN_DEVIATION) };
}

/**
 * Model predictive path integral control (Williams et al., 2017), over actions in [−1, 1]. It samples action sequences
 * around a plan, simulates each, and moves the plan to the best of them, weighted by exp(return / temperature).
 * The first action is taken, and the rest of the plan starts the next call. If all the sequences earn the same, as they do when a
 * sparse reward is out of sight, it takes the first action of any one: their average would barely move, and so find nothing.
 */
export function mppi(
  dynamics: Dynamics,
  task: ControlTask,
  { horizon, rollouts, iterations }: PlannerSettings,
): Policy {
  const planShape = [horizon, task.actions];
  let plan = T.zeros(planShape);
  return (state, key) => {
    let deviation = T.ones(planShape);
    let chosen = plan;
    for (const iterationKey of T.splitKey(key, iterations)) {
      const [noiseKey, ...stepKeys] = T.splitKey(iterationKey, horizon + 1);
      const noise = T.mul(T.randomNormal(noiseKey, [rollouts, ...planShape]), deviation);
      const sequences = T.minimum(T.maximum(T.add(plan, noise), -1), 1);
      const returns = simulateReturns(dynamics, task, state, sequences, stepKeys);
      if (returns.every((value) => value === returns[0])) {
        chosen = T.reshape(T.slice(sequences, 0, 1), planShape);
        continue;
      }
      const elites = fitElites(sequences, returns);
      plan = elites.mean;
      chosen = plan;
      deviation = elites.deviation;
    }
    const [action] = chosen.toArray<number[][]>();
    plan = T.concat([T.slice(plan, 1, horizon), T.zeros([1, task.actions])]);
    return action;
  };
}
