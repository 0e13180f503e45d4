import {
  DataError,
  type FitOptions,
  type Method,
  type Outputs,
  type RegressionPosterior,
} from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { deriveFitOptions, fitOptionFields } from "./loop-options";
import { type Dynamics, mppi, type Policy } from "./mppi";

/** A system to control, whose reward is known and whose dynamics are not. */
export interface Environment {
  /** The dimension of an action. Each component is from −1 to 1. */
  readonly actions: number;
  /** How many steps an episode has. */
  readonly steps: number;
  /** The state in which an episode starts. */
  reset(episode: number): readonly number[];
  /** The state after an action. Only the real episodes call it, in order. */
  step(state: readonly number[], action: readonly number[]): readonly number[];
  /** The reward for reaching a state by an action. The planner calls it on simulated states too. */
  reward(state: readonly number[], action: readonly number[]): number;
}

/** Options of {@link modelBasedControl}. */
export interface ControlOptions extends FitOptions {
  /** How many episodes to plan, after a first one of random actions. Defaults to 5. */
  episodes?: number;
  /** How many steps the planner looks ahead. Defaults to 15. */
  horizon?: number;
  /** How many action sequences the planner simulates at once. Defaults to 128. */
  rollouts?: number;
  /** How often the planner refines them before each step. Defaults to 2. */
  iterations?: number;
  /** Whether a posterior that has `update`, such as that of `sfr` or `gp`, takes in each step as it happens. Defaults to true. */
  update?: boolean;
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
  episodes: z.int().positive().default(5),
  horizon: z.int().positive().default(15),
  rollouts: z.int().positive().default(128),
  iterations: z.int().positive().default(2),
  update: z.boolean().default(true),
  ...fitOptionFields,
});

const environmentSchema = z.object({ actions: z.int().positive(), steps: z.int().positive() });

/** Runs a policy in the real environment for one episode. */
export function runEpisode(
  environment: Environment,
  episode: number,
  policy: Policy,
  key: Key,
): Episode {
  const states = [[...environment.reset(episode)]];
  const actions: number[][] = [];
  let reward = 0;
  for (const [step, stepKey] of T.splitKey(key, environment.steps).entries()) {
    const action = policy(states[step], stepKey);
    const next = [...environment.step(states[step], action)];
    reward += environment.reward(next, action);
    if (next.length !== states[0].length || ![...next, reward].every(Number.isFinite))
      throw new DataError(
        `Step ${step} of episode ${episode} gave the state [${next}] and a total reward of ${reward}.`,
      );
    actions.push(action);
    states.push(next);
  }
  return { reward, states, actions };
}

/** Takes actions that are uniform in [−1, 1]. */
function createRandomPolicy(actionDimension: number): Policy {
  return (_, key) => {
    const uniform = T.randomUniform(key, [actionDimension]);
    return T.sub(T.mul(uniform, 2), 1).toArray();
  };
}

/** Draws each change of state from the posterior's marginal, so that epistemic uncertainty spreads the rollouts. */
function drawNextStates(
  posterior: RegressionPosterior<Outputs>,
  states: number[][],
  actions: number[][],
  key: Key,
): number[][] {
  const predictive = posterior.predict(states.map((state, i) => [...state, ...actions[i]]));
  const shape = [states.length, states[0].length];
  const mean = T.reshape(T.tensor(predictive.mean), shape);
  const deviation = T.sqrt(T.reshape(T.tensor(predictive.epistemicVariance), shape));
  const change = T.add(mean, T.mul(deviation, T.randomNormal(key, shape)));
  return T.add(T.tensor(states), change).toArray();
}

/** The steps of an episode as data. Each row of x is a state and an action, and its row of y is the change of state that followed. */
function listTransitions({ states, actions }: Omit<Episode, "reward">) {
  return {
    x: actions.map((action, step) => [...states[step], ...action]),
    y: actions.map((_, step) => states[step + 1].map((value, i) => value - states[step][i])),
  };
}

/** Plans the actions of one episode under a posterior, which it updates with the outcome of each if it may. */
function createPlanningPolicy(
  fitted: RegressionPosterior<Outputs>,
  environment: Environment,
  settings: z.output<typeof schema>,
): Policy {
  let posterior = fitted;
  let previous: { state: readonly number[]; action: number[] } | undefined;
  const dynamics: Dynamics = (states, actions, key) =>
    drawNextStates(posterior, states, actions, key);
  const planAction = mppi(dynamics, environment, settings);
  return (state, key) => {
    if (settings.update && previous && posterior.update) {
      const lastStep = { states: [previous.state, state], actions: [previous.action] };
      posterior = posterior.update(listTransitions(lastStep));
    }
    const action = planAction(state, key);
    previous = { state, action };
    return action;
  };
}

/**
 * Model-based control (Chua et al., 2018; Scannell et al., 2024). After each episode the method is fitted to all the
 * changes of state so far, and in the next one each action is planned by MPPI (Williams et al., 2017) under that posterior.
 * A posterior that has `update` also learns within the episode, from each step as it happens. It yields each episode, the
 * random one first. A step costs `horizon` × `iterations` predictions of `rollouts` rows, and one update.
 */
export async function* modelBasedControl(
  method: Method,
  environment: Environment,
  options?: ControlOptions,
): AsyncGenerator<Episode> {
  const settings = parseOptions("modelBasedControl", schema, options);
  parseOptions("the environment", environmentSchema, environment);
  let x: number[][] = [];
  let y: number[][] = [];
  let policy = createRandomPolicy(environment.actions);
  const episodeKeys = T.splitKey(T.randomKey(settings.seed), settings.episodes + 1);
  for (const [round, key] of episodeKeys.entries()) {
    if (round > 0) {
      const posterior = await method.fit({ x, y }, deriveFitOptions(settings, round));
      policy = createPlanningPolicy(posterior, environment, settings);
    }
    const episode = runEpisode(environment, round, policy, key);
    const transitions = listTransitions(episode);
    x = x.concat(transitions.x);
    y = y.concat(transitions.y);
    yield episode;
  }
}
