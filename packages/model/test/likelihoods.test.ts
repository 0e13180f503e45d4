import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  bernoulli,
  categorical,
  DataError,
  gaussian,
  load,
  logLikelihood,
  map,
  mlp,
  OptionError,
  poisson,
  save,
  studentT,
} from "../src";

const column = (values) => T.reshape(T.tensor(values), [-1, 1]);
const unitNoise = { logNoise: T.log(T.tensor([1 - 1e-8])) };
const linear = {
  network: mlp({ hidden: [] }),
  steps: 1000,
  optimizer: { type: "adam", learningRate: 0.1 },
  validationFraction: 0,
  priorPrecision: 0,
};
const noise = (seed, n) => T.randomNormal(T.randomKey(seed), [n]).toArray();
const grid = (n) => T.linspace(-1, 1, n).toArray();

test("log likelihoods match their closed forms", () => {
  const at = (likelihood, params, f, y) =>
    logLikelihood(likelihood, params, T.tensor([f]), T.tensor([y]));
  const normal = (z) => -0.5 * (z * z + Math.log(2 * Math.PI));
  expectClose(
    at(gaussian(), { logNoise: T.log(T.tensor([4 - 1e-8, 1 - 1e-8])) }, [1, 0], [2, 3]),
    normal(0.5) - Math.LN2 + normal(3),
  );
  expectClose(
    at(gaussian({ inputDependent: true }), {}, [1, 2 * Math.log(Math.expm1(2)) - 2], [2]),
    normal(0.5) - Math.LN2,
    1e-8,
  );
  expectClose(at(studentT(), unitNoise, [1], [3]), Math.log(3 / 8) - 2.5 * Math.LN2);
  expectClose(at(poisson(), { offset: T.zeros([1]) }, [Math.LN2], [3]), Math.log(8 / 6) - 2);
  expectClose(at(categorical(), {}, [0, Math.log(3), 0], [0, 1, 0]), Math.log(0.6));
  expectClose(at(bernoulli(), {}, [Math.log(3)], [0, 1]), Math.log(0.75));
});

test("targets are never broadcast", () => {
  const attempt = (y) => () => logLikelihood(gaussian(), unitNoise, column([1, 2, 3]), y);
  expect(attempt(T.tensor([1, 2, 3]))).toThrow(/\[3, 1\] do not fit targets of shape \[3\]/);
  expect(attempt(T.tensor([[1, 2, 3]]))).toThrow(T.ShapeError);
});

test("Student's distribution function matches the closed form for 4 degrees of freedom", () => {
  check(
    fc.property(fc.double({ min: -50, max: 50, noNaN: true }), (t) => {
      const s = t / Math.sqrt(4 + t * t);
      expectClose(
        studentT()
          .law(unitNoise, column([0]))
          .cdf(column([t])),
        0.5 + 0.75 * s - 0.25 * s ** 3,
      );
    }),
  );
});

test.each([0.2, 7, 900])("the Poisson distribution function sums the mass at rate %d", (rate) => {
  const counts = T.reshape(T.arange(1200, "float64"), [-1, 1]);
  const law = poisson().law({ offset: T.zeros([1]) }, column([Math.log(rate)]));
  let total = 0;
  expectClose(
    law.cdf(T.add(counts, 0.5)),
    T.exp(law.logProb(counts))
      .toArray()
      .map(([p]) => (total += p)),
    1e-11,
  );
  expect([law.cdf(column([-1])).item(), law.logProb(column([0.5])).item()]).toEqual([0, -Infinity]);
});

test("noise can be fixed or learned for each output, in the user's units", async () => {
  const x = grid(400);
  const first = noise(1, 400);
  const second = noise(2, 400);
  const y = x.map((v, i) => [v + 0.1 * first[i], 50 * v + 10 * second[i]]);
  const deviations = async (likelihood) =>
    (await map({ ...linear, likelihood }).fit({ x, y })).predict([0]).variance[0].map(Math.sqrt);
  // A deviation from 400 rows has a relative standard error of 3.5%.
  expectClose(await deviations(gaussian()), [0.1, 10], 0.12, 0);
  expectClose(await deviations(gaussian({ noiseVariance: [4, 9] })), [2, 3], 1e-6);
  await expect(deviations(gaussian({ noiseVariance: [1, 2, 3] }))).rejects.toThrow(
    /3 values for 2 outputs/,
  );
});

test("input-dependent noise follows the input", async () => {
  const x = grid(400);
  const z = noise(3, 400);
  const posterior = await map({ ...linear, likelihood: gaussian({ inputDependent: true }) }).fit({
    x,
    y: x.map((v, i) => Math.exp(v) * z[i]),
  });
  expectClose(
    posterior.predict([-0.8, 0.8]).variance.map(Math.sqrt),
    [Math.exp(-0.8), Math.exp(0.8)],
    0.2,
    0,
  );
});

test("Student's t resists outliers that drag a Gaussian", async () => {
  const x = grid(100);
  const z = noise(4, 100);
  const y = x.map((v, i) => v + 0.05 * z[i] + (i % 10 === 0 ? 8 : 0));
  const centre = async (likelihood) =>
    (await map({ ...linear, likelihood }).fit({ x, y })).predict([0]).mean[0];
  expect(Math.abs(await centre(studentT()))).toBeLessThan(0.05);
  expect(await centre(gaussian())).toBeGreaterThan(0.7);
});

test("counts have whole quantiles and a variance equal to their mean", async () => {
  const x = grid(50);
  const posterior = await map({ ...linear, likelihood: poisson() }).fit({
    x,
    y: x.map((v) => Math.round(200 * Math.exp(v))),
  });
  const p = posterior.predict([-0.5, 0.5]);
  expectClose(p.mean, [200 * Math.exp(-0.5), 200 * Math.exp(0.5)], 0.01);
  expectClose(p.variance, p.mean);
  const q = p.quantile(0.3);
  expect([
    q.every(Number.isInteger),
    p.cdf(q).every((c) => c >= 0.3),
    p.cdf(q.map((k) => k - 1)).every((c) => c < 0.3),
  ]).toEqual([true, true, true]);
  await expect(map({ likelihood: poisson() }).fit({ x: [1, 2], y: [1, 2.5] })).rejects.toThrow(
    /2.5 at row 1, but counts/,
  );
});

test("bernoulli takes exactly two classes, of any type", async () => {
  const method = map({ ...linear, likelihood: bernoulli() });
  const posterior = await method.fit({
    x: [-2, -1, 1, 2],
    y: [true, true, false, false],
    task: "classification",
  });
  expect(load(save(posterior)).predict([-3, 3]).label).toEqual([true, false]);
  await expect(method.fit({ x: [1, 2, 3], y: [0, 1, 2], task: "classification" })).rejects.toThrow(
    /needs 2 classes, not 3/,
  );
  await expect(method.fit({ x: [1, 2], y: [0, 1] })).rejects.toThrow(OptionError);
  await expect(map().fit({ x: [1, 2], y: ["a", "b"] })).rejects.toThrow(DataError);
});

test.each([
  studentT({ degreesOfFreedom: 3 }),
  poisson(),
  gaussian({ inputDependent: true }),
  gaussian({ noiseVariance: 2 }),
])("likelihood %# is saved with the model", async (likelihood) => {
  const posterior = await map({ ...linear, steps: 20, likelihood }).fit({
    x: [0, 1, 2],
    y: [1, 4, 2],
  });
  expect(load(save(posterior)).predict([3]).interval(0.8)).toEqual(
    posterior.predict([3]).interval(0.8),
  );
});
