import { check, expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { conformal, DataError, inferSupport, load, map, mlp, save } from "../src";
import { normalLaw } from "../src/likelihoods/gaussian";
import { applyWarp, invertWarp } from "../src/support/warp";
import { computeWarpedLogProb, computeWarpedMoments } from "../src/support/warped-distribution";

const average = (values) => values.reduce((a, b) => a + b) / values.length;
const method = map({ network: mlp({ hidden: [16] }), steps: 400 });

function simulate(rows, seed, toTarget) {
  const draws = T.randomNormal(T.randomKey(seed), [rows, 2]).toArray();
  return { x: draws.map(([x]) => x), y: draws.map(([x, e]) => toTarget(x + 0.6 * e)) };
}

describe.each([
  ["money", "positive", (z) => 1000 * Math.exp(z)],
  ["rainfall", "positive", (z) => Math.max(Math.exp(z) - 1, 0)],
  ["visits", "count", (z) => Math.round(2 * Math.exp(z))],
  ["shares", "unit", (z) => 1 / (1 + Math.exp(-3 * z))],
])("%s", async (_, support, toTarget) => {
  const training = simulate(400, 1, toTarget);
  const { x, y } = simulate(400, 2, toTarget);
  const posterior = await method.fit({ ...training, support });
  const p = posterior.predict(x);
  const top = support === "unit" ? 1 : Infinity;

  test("the support is inferred", () => expect(inferSupport(training.y)).toBe(support));

  test("intervals cover, and keep to the support", () => {
    const calibrated = conformal(posterior, simulate(200, 3, toTarget));
    for (const { lower, upper } of [p.interval(0.9), calibrated.interval(x, 0.9)]) {
      expect(average(y.map((t, i) => Number(lower[i] <= t && t <= upper[i])))).toBeGreaterThan(
        0.85,
      );
      expect([...lower, ...upper].filter((bound) => !(bound >= 0 && bound <= top))).toEqual([]);
      expect(upper.every(Number.isInteger)).toBe(support === "count");
    }
    expect(Math.min(...posterior.sampleFunctions(x).flat())).toBeGreaterThanOrEqual(0);
  });

  test("its quantiles score better than unbounded ones", async () => {
    const computePinball = (predictive) =>
      average(
        [0.05, 0.25, 0.5, 0.75, 0.95].flatMap((level) =>
          predictive.quantile(level).map((q, i) => (Number(y[i] < q) - level) * (q - y[i])),
        ),
      );
    expect(computePinball(p)).toBeLessThan(computePinball((await method.fit(training)).predict(x)));
  });

  test("nothing lies below 0, and a saved model agrees", () => {
    const one = posterior.predict([0.3]);
    expect([one.cdf([-0.1]), one.logProb([-0.1])]).toEqual([[0], [-Infinity]]);
    expect(one.cdf(one.quantile(0.7))[0]).toBeGreaterThan(0.7 - 1e-9);
    const loaded = load(save(posterior));
    expect([loaded.support, loaded.predict(x).mean]).toEqual([support, p.mean]);
  });
});

test("a log-normal has its closed-form moments and density", () => {
  const warp = { support: "positive", shift: 1e-12, largest: 1e9, gap: 0 };
  const law = normalLaw(T.tensor([[1]]), T.tensor([[0.25]]));
  const { mean, variance } = computeWarpedMoments(warp, law);
  expect(Math.abs(mean.item() / Math.exp(1.125) - 1)).toBeLessThan(0.01);
  expect(Math.abs(variance.item() / (Math.expm1(0.25) * Math.exp(2.25)) - 1)).toBeLessThan(0.01);
  const density = Math.exp(-2 * (Math.log(2) - 1) ** 2) / Math.sqrt(2 * Math.PI);
  expectClose(computeWarpedLogProb(warp, law, T.tensor([[2]])).item(), Math.log(density), 1e-9);
});

test("the probabilities of counts sum to 1, and give the mean", () => {
  const warp = { support: "count", shift: 1, largest: 6, gap: 0.3 };
  const law = normalLaw(T.tensor([[0.4]]), T.tensor([[0.3]]));
  const counts = T.reshape(T.cast(T.arange(100), "float64"), [-1, 1]);
  const masses = T.exp(computeWarpedLogProb(warp, law, counts));
  expectClose(T.sum(masses).item(), 1, 1e-9);
  expectClose(
    computeWarpedMoments(warp, law).mean.item(),
    T.sum(T.mul(masses, counts)).item(),
    1e-3,
  );
});

test("every warp is undone by its inverse", () =>
  check(
    fc.property(
      fc.constantFrom("positive", "unit"),
      fc.option(fc.double({ min: 1e-3, max: 10, noNaN: true }), { nil: undefined }),
      fc.double({ min: 0, max: 1, noNaN: true }),
      (support, shift, y) => {
        const warp = { support, shift, largest: 0.5, gap: 0 };
        expectClose(invertWarp(warp, applyWarp(warp, T.scalar(y))).item(), y, 1e-12);
      },
    ),
  ));

test("targets that are signed, few or far from 0 are real", () => {
  const steps = Array.from({ length: 20 }, (_, i) => i + 0.5);
  const cases = [steps.map((t) => t - 3), steps.slice(0, 5), steps.map((t) => t + 400)];
  expect(cases.map(inferSupport)).toEqual(["real", "real", "real"]);
});

test.each([
  [{ y: [1, -2, 3], support: "positive" }, /row 1 is -2/],
  [{ y: [1, 2, 2.5], support: "count" }, /row 2 is 2.5/],
  [{ y: [1, 2, 3], support: "natural" }, /not "natural"/],
  [{ y: [1, 2, 3].map((t) => [t, t]), support: "count" }, /one output/],
  [{ y: [0, 1, 1], task: "classification", support: "unit" }, /would ignore "support"/],
])("a wrong support is named (%#)", async (data, message) => {
  const attempt = method.fit({ x: [1, 2, 3], ...data });
  await expect(attempt).rejects.toThrow(DataError);
  await expect(attempt).rejects.toThrow(message);
});
