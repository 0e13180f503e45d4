import * as T from "@fsvi/tensor-core";
import { bars, expectClose } from "#testing";
import { expect, test } from "vitest";
import {
  adam,
  bernoulli,
  categorical,
  gaussian,
  load,
  logLikelihood,
  map,
  mixedLabels,
  mlp,
  noneClass,
  outlierExposure,
  poisson,
  save,
  softLabels,
  studentT,
} from "../src";
import { drawOutliers } from "../src/authoring";

const OUTLIER = T.zeros([1, 3]);
const even = T.zeros([1, 3]);
const uneven = T.log(T.tensor([[0.5, 0.25, 0.25]]));
const value = (likelihood, f, y = OUTLIER) => T.sum(logLikelihood(likelihood, {}, f, y));
const gradient = (likelihood, f, y) => T.grad((at) => value(likelihood, at, y))(f);
const fisher = (likelihood, f, y = OUTLIER, params = {}) =>
  T.gram(T.transpose(T.squeeze(likelihood.fisherFactor(params, f, y), 1)));

test("the Dirichlet terms have their closed forms", () => {
  expectClose(value(softLabels({ precision: 3 }), even, T.tensor([[0, 1, 0]])), Math.LN2);
  expectClose(
    value(softLabels({ precision: 4, smoothing: 0.1 }), uneven, T.tensor([[1, 0, 0]])),
    Math.log(6 * 0.8),
  );
  for (const likelihood of [softLabels({ precision: 4 }), mixedLabels({ precision: 4 })]) {
    expectClose(gradient(likelihood, uneven), [-1, 0.5, 0.5]);
    const [first, second] = fisher(likelihood, uneven).toArray();
    expectClose([first, second[1]], [1.467401, -0.733701, -0.733701, 1.189317], 1e-6);
  }
  const label = T.tensor([[0, 1, 0]]);
  expectClose(
    [value(mixedLabels(), uneven, label).item(), fisher(mixedLabels(), uneven, label).toArray()],
    [Math.log(0.25), fisher(categorical(), uneven).toArray()],
  );
});

test.each([softLabels(), mixedLabels(), outlierExposure()])(
  "extreme logits stay finite, and equal ones are a mode (%#)",
  (likelihood) => {
    const extreme = T.tensor([[1000, 0, -1000]]);
    const numbers = [value, gradient, fisher].flatMap((f) => [...f(likelihood, extreme).data()]);
    expect(numbers.every(Number.isFinite)).toBe(true);
    expectClose(gradient(likelihood, even), [0, 0, 0]);
  },
);

test("outlier exposure is each label once", () => {
  const once = outlierExposure({ weight: 1 });
  const thrice = (f) => value(categorical(), T.broadcastTo(f, [3, 3]), T.eye(3));
  expectClose(value(once, uneven), thrice(uneven));
  expectClose(gradient(once, uneven), T.grad(thrice)(uneven));
  expectClose(fisher(once, uneven), T.mul(fisher(categorical(), uneven), 3));
  expectClose(value(outlierExposure({ weight: 1 / 3 }), uneven), -1.1552453, 1e-7);
});

const biasOnly = (likelihood) =>
  map({
    network: mlp({ hidden: [] }),
    likelihood,
    priorPrecision: 0,
    validationFraction: 0,
    steps: 2000,
    optimizer: adam({ learningRate: 0.05 }),
  }).fit({
    x: [0, 0, 0, 0, 0],
    y: ["a", "b", "b", "b", "b"],
    task: "classification",
  });

test("a model of biases alone counts outliers as rows, and a none class is no part of the confidence", async () => {
  const outliers = Array(45).fill(0);
  const posterior = await biasOnly(noneClass({ outliers }));
  const { classes, probabilities, label, confidence } = load(save(posterior)).predict([0]);
  expect([classes, label]).toEqual([["a", "b", "none"], ["none"]]);
  expectClose([probabilities, confidence], [0.02, 0.08, 0.9, 0.08], 1e-4);
  expect(new TextDecoder().decode(save(posterior))).not.toContain("outliers");
  expectClose(
    (await biasOnly(outlierExposure({ outliers, weight: 0.1 }))).predict([0]).probabilities,
    [5.5 / 14, 8.5 / 14],
    1e-4,
  );
  await expect(biasOnly(noneClass({ label: "a" }))).rejects.toThrow(/already have a class "a"/);
});

test.each([noneClass(), outlierExposure(), mixedLabels(), softLabels()])(
  "outliers lower the confidence away from the data (%#)",
  async (likelihood) => {
    const x = Array.from({ length: 100 }, (_, i) => [
      (i % 2 ? 1 : -1) + 0.2 * Math.sin(i),
      0.2 * Math.cos(3 * i),
    ]);
    const data = { x, y: x.map(([a]) => a > 0), task: "classification" };
    const posterior = await map({
      network: mlp({ hidden: [16, 16] }),
      steps: 1000,
      validationFraction: 0,
      likelihood,
    }).fit(data);
    const { confidence, label } = posterior.predict([
      [1, 0],
      [-1, 0],
      [3, 0.4],
      [-3, -0.4],
    ]);
    expect(label.slice(0, 2)).toEqual([true, false]);
    expect(Math.max(...confidence.slice(2))).toBeLessThan(0.62);
    expect(Math.min(...confidence.slice(0, 2))).toBeGreaterThan(0.62);
  },
);

test("smooth noise spans the pixels' range, and is smoother than uniform noise", () => {
  const problem = { x: T.expandDims(T.tensor(bars(10).x), -1) };
  const [smooth, uniform] = [undefined, "uniform"].map((kind) =>
    drawOutliers(problem, kind, 50, T.randomKey(0)),
  );
  const roughness = (x) => T.mean(T.abs(T.sub(T.slice(x, 1, 6, 1), T.slice(x, 0, 5, 1)))).item();
  expectClose(T.max(smooth, [1, 2, 3]), Array(50).fill(T.max(problem.x).item()));
  expect(roughness(smooth)).toBeLessThan(roughness(uniform) / 2);
  expect(() => drawOutliers({ x: T.zeros([3, 2]) }, "smooth-noise", 1, T.randomKey(0))).toThrow(
    /inputs are rows/,
  );
});

test.each([
  [gaussian(), [0.3], T.linspace(-12, 12, 2401)],
  [gaussian({ inputDependent: true }), [0.3, -0.7], T.linspace(-12, 12, 2401)],
  [studentT(), [0.3], T.linspace(-400, 400, 16_001)],
  [poisson(), [0.3], T.linspace(0, 40, 41)],
])(
  "the Fisher factor is the covariance of the gradient over the targets (%#)",
  (likelihood, latents, grid) => {
    const y = T.expandDims(grid, 1);
    const params = likelihood.init(T.ones([1, 1]), T.ones([1]));
    const f = T.broadcastTo(T.tensor(latents), [grid.size, latents.length]);
    const mass = T.softmax(logLikelihood(likelihood, params, f, y));
    const scores = T.grad((at) => T.sum(logLikelihood(likelihood, params, at, y)))(f);
    expectClose(
      fisher(likelihood, T.slice(f, 0, 1), y, params),
      T.gram(T.mul(T.transpose(scores), T.sqrt(mass))),
      1e-6,
    );
  },
);

test("a logit's Fisher information does not round to 0", () => {
  expectClose(fisher(bernoulli(), T.tensor([[50]])), Math.exp(-50), 1e-12, 0);
});
