import { DataError, ensemble, map, mlp, OptionError } from "@fsvi/model";
import { NumericalError, randomKey, tensor } from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import {
  activeLearning,
  bayesianOptimization,
  modelBasedControl,
  suggest,
  thompsonSampling,
} from "../src";
import { maxValueEntropy } from "../src/acquisition";
import { runEpisode } from "../src/control";
import { mppi } from "../src/mppi";

const brief = { network: mlp({ hidden: [16] }), steps: 200, validationFraction: 0 };
const method = ensemble({ ...brief, members: 4 });
const grid = (count, from, to) =>
  Array.from({ length: count }, (_, i) => from + ((to - from) * i) / (count - 1));

async function collect(rounds) {
  const list = [];
  for await (const round of rounds) list.push(round);
  return list;
}

test.each([-1, 0.5, 3])(
  "max-value entropy is what truncating at %d takes from a Gaussian's entropy",
  (top) => {
    const mean = 0.2;
    const deviation = 0.7;
    const width = 1e-4;
    const heights = grid(80_000, top - 8 + width / 2, top - width / 2).map((f) =>
      Math.exp(-(((f - mean) / deviation) ** 2) / 2),
    );
    const mass = heights.reduce((a, b) => a + b) * width;
    const truncated = heights.reduce(
      (total, h) => total - (h / mass) * Math.log(h / mass) * width,
      0,
    );
    const whole = Math.log(deviation * Math.sqrt(2 * Math.PI * Math.E));
    expectClose(
      maxValueEntropy(tensor([mean]), tensor([deviation]), tensor([top])),
      [whole - truncated],
      1e-6,
    );
  },
);

test("suggestions follow the goal", async () => {
  const x = grid(20, -1, 1);
  const posterior = await method.fit({ x, y: x });
  const first = (goal) =>
    suggest(posterior, [0, -1.5, 1.5, 0.3], { goal, count: 1 }).map(({ row }) => row);
  expect([first("maximize"), first("minimize")]).toEqual([[2], [1]]);

  const { variance, epistemicVariance } = posterior.predict([9]);
  expect(suggest(posterior, [0, 9])).toEqual([
    {
      row: 1,
      score: expect.closeTo(Math.log(variance[0] / (variance[0] - epistemicVariance[0])) / 2, 9),
    },
    { row: 0, score: expect.any(Number) },
  ]);
});

test("a model that cannot rank is refused", async () => {
  const single = await map({ steps: 1 }).fit({ x: [1, 2], y: [1, 2] });
  for (const goal of ["learn", "maximize"])
    expect(() => suggest(single, [1.2, 1.7], { goal })).toThrow(/no epistemic uncertainty/);
  const classes = await map({ steps: 1 }).fit({ x: [1, 2], y: ["a", "b"], task: "classification" });
  expect(() => suggest(classes, [3], { goal: "minimize" })).toThrow(OptionError);
  expect(() => suggest(single, [])).toThrow(/no candidates/);
});

test("ask and tell finds a minimum, and another search that is told the same asks the same", async () => {
  const start = () => bayesianOptimization(method, { bounds: [[-4, 6]] });
  const search = start();
  const resumed = start();
  for (let i = 0; i < 10; i++) {
    const x = await search.ask();
    search.tell(x, (x[0] - 2) ** 2);
  }
  expect(Math.abs(search.best.x[0] - 2)).toBeLessThan(0.2);
  for (const { x, y } of search.observations) resumed.tell(x, y);
  expect(await resumed.ask()).toEqual(await search.ask());
  expect(() => search.tell([1], NaN)).toThrow(DataError);
  expect(() => bayesianOptimization(method, { bounds: [[1, 0]] })).toThrow(/lower bound first/);
});

test("active learning asks first where there is no data, never twice, and stops with the pool", async () => {
  const x = grid(10, -1, 1);
  const pool = [0.1, 6, -0.3];
  const label = (rows) => rows.map((row) => Math.sin(pool[row]));
  const rounds = await collect(
    activeLearning(method, { x, y: x.map(Math.sin) }, { x: pool, label }, { rowsPerRound: 2 }),
  );
  expect(rounds.map(({ labelled }) => [labelled[0], new Set(labelled).size])).toEqual([
    [undefined, 0],
    [1, 2],
    [1, 3],
  ]);
  expectClose(rounds[1].posterior.predict([6]).mean, [Math.sin(6)], 0.1);
  await expect(
    collect(activeLearning(method, { x, y: x }, { x: pool, label: () => [] })),
  ).rejects.toThrow(/asked for 1 labels, and gave 0/);
});

test("Thompson sampling learns which action suits which context", async () => {
  const context = (round) => [Math.sin(round * round)];
  const bandit = {
    actions: 2,
    context,
    reward: (round, action) => (action ? 1 : -1) * context(round)[0],
  };
  const pulls = await collect(thompsonSampling(method, bandit, { rounds: 80, growth: 1 }));
  expect(pulls.slice(0, 4).map(({ action }) => action)).toEqual([0, 1, 0, 1]);
  expect(pulls.slice(40).filter(({ reward }) => reward > 0).length).toBeGreaterThan(35);
  await expect(
    collect(thompsonSampling(method, { ...bandit, reward: () => NaN }, { rounds: 1 })),
  ).rejects.toThrow(/round 0 is NaN/);
});

const slider = {
  actions: 1,
  steps: 12,
  reset: () => [0],
  step: ([x], [push]) => [x + 0.5 * push],
  reward: ([x]) => -Math.abs(x - 1),
};
const planner = { horizon: 3, rollouts: 64, iterations: 2 };

test("the planner reaches a goal under the true dynamics, and under learned ones", async () => {
  const exact = mppi(
    (states, actions) => states.map((state, i) => slider.step(state, actions[i])),
    slider,
    planner,
  );
  const [, , , learned] = await collect(
    modelBasedControl(map(brief), slider, { ...planner, episodes: 3 }),
  );
  for (const { states, actions } of [runEpisode(slider, 0, exact, randomKey(0)), learned]) {
    expectClose(states.slice(-6), Array(6).fill(1), 0.2);
    expect(actions.flat().every((push) => Math.abs(push) <= 1)).toBe(true);
  }
});

test("with no reward in sight, the planner takes actions of full size", () => {
  const policy = mppi((states) => states, { actions: 1, reward: () => 0 }, planner);
  const { actions } = runEpisode({ ...slider, steps: 1000 }, 0, policy, randomKey(0));
  // A third of standard normal draws are beyond ±1, and clipped there.
  const saturated = actions.filter(([push]) => Math.abs(push) === 1);
  expect(saturated.length / 1000).toBeCloseTo(0.317, 1);
});

/** A method whose posterior believes that a push moves the slider backwards, until it is updated. */
function createMisledMethod(updates) {
  const createPosterior = (gain) => ({
    predict: (rows) => ({
      mean: rows.map(([, push]) => gain * push),
      epistemicVariance: rows.map(() => 0),
    }),
    update(data) {
      updates.push(data);
      return createPosterior(0.5);
    },
  });
  return { fit: async () => createPosterior(-0.5) };
}

test("a posterior is updated with each step of an episode, and the next is planned under it", async () => {
  const updates = [];
  const [, { states, actions }] = await collect(
    modelBasedControl(createMisledMethod(updates), slider, { ...planner, episodes: 1 }),
  );
  const expected = actions.slice(0, -1).map(([push], step) => ({
    x: [[states[step][0], push]],
    y: [[states[step + 1][0] - states[step][0]]],
  }));
  expect(updates).toEqual(expected);
  expectClose(states.at(-1), [1], 0.2);
});

test("with update: false, a posterior stays as it was fitted", async () => {
  const updates = [];
  const options = { ...planner, episodes: 1, update: false };
  const [, { states }] = await collect(
    modelBasedControl(createMisledMethod(updates), slider, options),
  );
  expect(updates).toEqual([]);
  expect(states.at(-1)[0]).toBeLessThan(-3);
});

/** A posterior over two candidates, with these epistemic variances and a noise variance of as much again. */
const stubPosterior = (epistemicVariance, draw = [0, 1]) => ({
  method: "stub",
  task: "regression",
  inputShape: [1],
  predict: () => ({
    mean: [0, 0.5],
    epistemicVariance,
    variance: epistemicVariance.map((variance) => 2 * variance),
  }),
  sampleFunctions: (_, { count }) => Array(count).fill(draw),
});

test.each(["learn", "maximize"])(
  "to %s, a NaN is refused and a variance of zero ranks last",
  (goal) => {
    expect(() => suggest(stubPosterior([NaN, 1]), [0, 1], { goal })).toThrow(NumericalError);
    expect(suggest(stubPosterior([0, 1]), [0, 1], { goal })).toMatchObject([
      { row: 1 },
      { row: 0, score: expect.closeTo(0, 12) },
    ]);
  },
);

test("a sampled reward of NaN never reaches the bandit as an action", async () => {
  const broken = { fit: async () => stubPosterior([1, 1], [NaN, 1]) };
  const bandit = { actions: 2, context: () => [0], reward: () => 1 };
  await expect(collect(thompsonSampling(broken, bandit, { rounds: 5 }))).rejects.toThrow(
    NumericalError,
  );
});

test("the planner refuses a simulated reward of NaN", () => {
  const policy = mppi(
    (_, actions) => actions,
    { actions: 1, reward: ([x]) => Math.sqrt(x) },
    planner,
  );
  expect(() => policy([0], randomKey(0))).toThrow(/reward is NaN for the simulated state/);
});

test.each([{ signal: 5 }, { onProgress: true }, { seed: 0.5 }, { initial: 0 }, { rounds: 3 }])(
  "a loop refuses %j before anything is measured",
  (options) => {
    const [name] = Object.keys(options);
    expect(() => bayesianOptimization(method, { bounds: [[0, 1]], ...options })).toThrow(
      `option "${name}"`,
    );
  },
);
