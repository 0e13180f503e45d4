import { ensemble, mlp } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  auroc,
  classScores,
  crps,
  estimate,
  expectedCalibrationError,
  regressionScores,
} from "../src";

const normal = (mean, deviation) => ({
  mean: [mean],
  variance: [deviation ** 2],
  cdf: ([y]) => [T.normalCdf((y - mean) / deviation).item()],
});

test("CRPS matches the Gaussian closed form", () => {
  check(
    fc.property(fc.double({ min: -300, max: 300, noNaN: true }), (z) => {
      const density = Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);
      const exact = z * (2 * T.normalCdf(z).item() - 1) + 2 * density - 1 / Math.sqrt(Math.PI);
      expectClose(crps(normal(5, 2), [5 + 2 * z])[0] / 2, exact, 1e-6);
    }),
    20,
  );
});

test("regression scores are what their names say, for a mixture too", async () => {
  const p = (
    await ensemble({ network: mlp({ hidden: [4] }), steps: 50, members: 3 }).fit({
      x: [0, 1, 2],
      y: [0, 2, 1],
    })
  ).predict([0, 9]);
  const y = [p.quantile(0.9)[0], p.quantile(0.99)[1]];
  const scores = regressionScores(p, y);
  expect([scores.coverage, regressionScores(p, y, { level: 0.5 }).coverage]).toEqual([0.5, 0]);
  expectClose(scores.rmse, Math.hypot(y[0] - p.mean[0], y[1] - p.mean[1]) / Math.SQRT2);
  expectClose(scores.nll, -(p.logProb(y)[0] + p.logProb(y)[1]) / 2);
  // CRPS is also twice the pinball loss, averaged over all quantiles.
  const levels = Array.from({ length: 400 }, (_, i) => (i + 0.5) / 400);
  const pinball = levels.flatMap((level) =>
    p.quantile(level).map((q, i) => (Number(y[i] < q) - level) * (q - y[i])),
  );
  expectClose(scores.crps, 2 * estimate(pinball).mean, 1e-3);
});

test("class scores", () => {
  const p = {
    classes: ["a", "b"],
    probabilities: [
      [0.8, 0.2],
      [0.6, 0.4],
    ],
    label: ["a", "a"],
    logProb: () => [Math.log(0.8), Math.log(0.4)],
  };
  expectClose(Object.values(classScores(p, ["a", "b"])), [
    -Math.log(0.32) / 2,
    0.5,
    (0.08 + 0.72) / 2,
    (0.2 + 0.6) / 2,
  ]);
});

test("calibration error weights its bins, which close on the right", () => {
  const probabilities = [
    [0.9, 0.1],
    [0.3, 0.7],
    [0.35, 0.65],
    [0, 1],
  ];
  expectClose(expectedCalibrationError(probabilities, [0, 1, 0, 1]), (0.1 + 2 * 0.175) / 4);
  expectClose(
    expectedCalibrationError(T.tensor(probabilities), T.tensor([0, 1, 0, 1]), { bins: 1 }),
    0.0625,
  );
  expect(() => expectedCalibrationError([[2, 3]], [0])).toThrow(/summing to 1/);
  expect(() => expectedCalibrationError([[1, 0]], [2])).toThrow(/not a class index/);
  expect(() => expectedCalibrationError([[1, 0]], [0, 1])).toThrow(/\[1, 2\].*\[2, 2\]/);
});

test("AUROC equals the count over all pairs, ties included", () => {
  const scores = fc.array(fc.integer({ min: -3, max: 12 }), { minLength: 1 });
  check(
    fc.property(scores, scores, (a, b) => {
      expectClose(
        auroc(a, b),
        estimate(a.flatMap((x) => b.map((y) => (Math.sign(y - x) + 1) / 2))).mean,
      );
    }),
  );
  expect(() => auroc([], [1])).toThrow(/at least one/);
});

test("a standard error is the sample deviation over √n, and absent for one value", () => {
  expectClose(estimate([1, 2, 6]).se, Math.sqrt(7 / 3));
  expect(estimate([4])).toEqual({ mean: 4, se: null });
});
