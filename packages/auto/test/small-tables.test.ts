import { load, save } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { auto } from "../src";
import { createPlan } from "../src/planner";
import { computeVarianceFloors } from "../src/rows";
import { mixOverScales } from "../src/scale-mixture";
import savedPlan from "./fixtures/plan-2.json";

const sum = (values) => values.reduce((a, b) => a + b);

function drawTable(rows, columns, seed) {
  const [inputKey, noiseKey] = T.splitKey(T.randomKey(seed));
  const x = T.randomNormal(inputKey, [rows, columns]).toArray();
  const noise = T.randomNormal(noiseKey, [rows]).toArray();
  return { x, y: x.map(([a, b], i) => a - 0.5 * b + 0.5 * noise[i]) };
}

test("intervals hold with more columns than rows", async () => {
  const { x, y } = drawTable(200, 50, 99);
  const covered = [];
  for (let seed = 0; seed < 5; seed++) {
    const posterior = await auto().fit(drawTable(11, 50, seed));
    const { lower, upper } = posterior.predict(x).interval(0.9);
    covered.push(...y.map((value, i) => Number(lower[i] <= value && value <= upper[i])));
  }
  expect(sum(covered) / covered.length).toBeGreaterThan(0.8);
  expect(sum(covered) / covered.length).toBeLessThan(0.97);
});

test("a saved plan of version 2 gives what it did", async () => {
  const { plan, data, mean, variance } = savedPlan;
  const predictive = (await auto({ plan }).fit(data, { seed: 0 })).predict(data.x.slice(0, 3));
  expectClose([predictive.mean, predictive.variance], [mean, variance], 1e-5);
});

test("a short, wide table gets only Gaussian processes, and scores them", () => {
  const workload = { rows: 30, inputShape: [9999], outputs: 1, slowdown: 1 };
  const { scoredFolds, candidates } = createPlan({ ...workload, isClassification: false }, 60);
  expect(scoredFolds).toBe(5);
  expect(new Set(candidates.map(({ method }) => method))).toEqual(new Set(["gp"]));
});

test("rows whose repeated inputs cannot fill the folds are fitted, saved and loaded", async () => {
  const data = { x: [0, 1, 2, 3, 0, 1], y: [0.1, 1.2, 1.9, 3.3, -0.2, 0.7] };
  const posterior = await auto().fit(data);
  expect(posterior.plan.scoredFolds).toBe(0);
  const loaded = load(save(posterior), { methods: [auto] });
  expect(loaded.predict([1.5]).variance).toEqual(posterior.predict([1.5]).variance);
});

test("the mixture over scales has the variance of Student's t, and keeps the weight", () => {
  check(
    fc.property(fc.integer({ min: 10, max: 400 }), (residuals) => {
      const shares = mixOverScales([{ spread: 2, weight: 0.5 }], residuals);
      const variance = sum(shares.map(({ spread, weight }) => weight * spread ** 2)) / 2;
      expectClose(sum(shares.map(({ weight }) => weight)), 0.5);
      expectClose(variance / (residuals / (residuals - 2)), 1, 0.011);
    }),
  );
});

test.each([
  ["counts", [0, 3, 1], true],
  ["large counts", [1e12, 3e12 + 1, 7], true],
  ["counts with rounding errors", [0.9999999, 3, 1], true],
  ["zeros", [0, 0, 0], true],
  ["tiny values", [1e-7, 3e-7, -2e-7], false],
  ["a tiny constant", [1e-9, 1e-9, 1e-9], false],
  ["values that all lie near 5", [5 + 1e-8, 5, 5 - 3e-8], false],
  ["values too large to have a fraction", [1.5e20, 3e20, 7e20], false],
])("whether %s are whole numbers", (_, values, expected) => {
  const y = T.tensor(values.map((value) => [value]));
  const targets = { center: T.zeros([1]), scale: T.ones([1]) };
  expect(computeVarianceFloors({ y, targets })[0] > 0).toBe(expected);
});

test("intervals scale with the targets, however tiny or huge", async () => {
  const { x, y } = drawTable(12, 2, 0);
  async function predictUpperBounds(unit) {
    const posterior = await auto({ budget: 1 }).fit({ x, y: y.map((value) => value * unit) });
    const { upper } = posterior.predict(x).interval(0.9);
    return upper.map((value) => value / unit);
  }
  const expected = await predictUpperBounds(1);
  for (const unit of [1e-8, 1e30]) expectClose(await predictUpperBounds(unit), expected, 1e-6);
});

test("a constant target is predicted, with a warning", async () => {
  const { x } = drawTable(25, 2, 0);
  const posterior = await auto().fit({ x, y: x.map(() => 5.5) });
  expectClose(posterior.predict([[0, 9]]).mean, [5.5]);
  expect(posterior.diagnostics.warnings).toEqual([expect.stringMatching(/all the same/)]);
});
