import { check, expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { DataError, defineMethod, gaussian, load, map, mlp, OptionError, save } from "../src";
import { splitRows } from "../src/authoring";
import { fitHeldOutNoise } from "../src/safeguards/held-out-noise";

const normal = (seed, shape) => T.randomNormal(T.randomKey(seed), shape).toArray();
const average = (values) => values.reduce((a, b) => a + b) / values.length;
const method = map({ network: mlp({ hidden: [32] }), steps: 600 });

function measureCoverage(predictive, y) {
  const { lower, upper } = predictive.interval(0.9);
  return average(y.map((target, i) => Number(lower[i] <= target && target <= upper[i])));
}

function simulate(rows, seed) {
  const draws = normal(seed, [rows, 6]);
  return { x: draws.map((row) => row.slice(1)), y: draws.map(([e, a, b]) => a + b * b + 0.5 * e) };
}

describe("on few rows", () => {
  const held = simulate(300, 0);

  test("intervals cover on average, where the method's own do not", async () => {
    const guarded = [];
    const own = [];
    for (const seed of [1, 2, 3, 4, 5, 6]) {
      const data = simulate(20, seed);
      guarded.push(measureCoverage((await method.fit(data)).predict(held.x), held.y));
      const plain = await method.fit(data, { safeguards: false });
      own.push(measureCoverage(plain.predict(held.x), held.y));
    }
    expect(average(guarded)).toBeGreaterThan(0.8);
    expect(average(guarded)).toBeLessThan(0.97);
    expect(average(own)).toBeLessThan(0.5);
  });

  test("the predictive is one distribution, near the data and far from it", async () => {
    const posterior = await method.fit(simulate(20, 1));
    const rows = [held.x[0], [90, 0, 0, 0, 0]];
    const p = posterior.predict(rows);
    const [below, at, above] = [0.2999, 0.3, 0.3001].map((level) => p.quantile(level));
    expectClose(p.cdf(at), [0.3, 0.3], 1e-9);
    const masses = p.logProb(at).map((logP, i) => Math.exp(logP) * (above[i] - below[i]));
    expectClose(masses, [0.0002, 0.0002], 1e-7);
    expect(p.epistemicVariance[0]).toBe(0);
    expect(posterior.predict([rows[0]]).quantile(0.3)[0]).toBeCloseTo(at[0], 5);
  });

  test("a noise that was given stays", async () => {
    const fixed = map({ steps: 20, likelihood: gaussian({ noiseVariance: 0.01 }) });
    expectClose((await fixed.fit(simulate(20, 1))).predict([held.x[0]]).variance, [0.01], 1e-7);
  });

  test("the held-out noise follows the scale of the residuals", () =>
    check(
      fc.property(fc.double({ min: 0.01, max: 100, noNaN: true }), (scale) => {
        const residuals = normal(3, [40]).map((e) => ({ error: scale * e, varyingVariance: 0 }));
        const { noise } = fitHeldOutNoise(residuals, 40, 0);
        const squaredError = average(residuals.map(({ error }) => error ** 2));
        expect(noise.variance / squaredError).toBeGreaterThan(0.6);
        expect(noise.variance / squaredError).toBeLessThan(1.01);
      }),
    ));

  test("a fold that fails leaves the model, with a warning", async () => {
    const picky = defineMethod({
      name: "picky",
      summary: "Needs all its rows",
      tasks: ["regression"],
      schema: z.strictObject({}),
      fit(problem, _, context) {
        if (problem.x.shape[0] < 20) throw new OptionError("20 rows are needed.");
        return map.definition.fit(problem, map.definition.schema.parse({ steps: 5 }), context);
      },
    });
    const { diagnostics } = await picky().fit(simulate(20, 1));
    expect(diagnostics.warnings).toEqual([expect.stringMatching(/unchecked.*20 rows are needed/)]);
  });
});

describe("far from the data", () => {
  const data = simulate(250, 1);
  const far = [[500, 0, 0, 0, 0]];

  test("the variance takes in the targets, and near the data nothing changes", async () => {
    const posterior = await method.fit(data);
    const own = await method.fit(data, { safeguards: false });
    const p = posterior.predict(far);
    const expected = average(data.y.map((y) => (y - p.mean[0]) ** 2));
    expect(p.epistemicVariance[0] / expected).toBeCloseTo(1, 9);
    const mixed = [data.x[0], ...far];
    expect(posterior.predict(mixed).variance[0]).toBe(own.predict(mixed).variance[0]);
    const draws = posterior.sampleFunctions(far, { count: 2000 }).flat();
    expect(average(draws.map((f) => (f - p.mean[0]) ** 2)) / expected).toBeCloseTo(1, 0.7);
  });

  test("classes fall back to their base rates", async () => {
    const y = data.x.map(([a]) => a > 1);
    const posterior = await method.fit({ x: data.x, y, task: "classification" });
    const rate = (y.filter(Boolean).length + 0.5) / 251;
    const p = posterior.predict([...far, [2, 0, 0, 0, 0]]);
    expectClose(p.probabilities[0], [1 - rate, rate], 1e-12);
    expect(p.mutualInformation[0]).toBeCloseTo(p.entropy[0], 12);
    expect(p.probabilities[1][1]).toBeGreaterThan(0.9);
    const draws = posterior.sampleFunctions(far, { count: 4000 });
    expect(Math.abs(average(draws.map(([row]) => row[1])) - rate)).toBeLessThan(0.03);
  });
});

/** Shops differ by an intercept of deviation 1, and each has a size that gives it away. The noise has 0.2. */
function simulateShops(firstShop, shops, rowsEach, seed) {
  const traits = normal(99, [200, 2]);
  const rows = normal(seed, [shops * rowsEach, 2]).map(([t, e], i) => {
    const shop = firstShop + (i % shops);
    const [size, intercept] = traits[shop];
    return { shop, x: [size, t], y: Math.sin(2 * t) + intercept + 0.2 * e };
  });
  return {
    x: rows.map(({ x }) => x),
    y: rows.map(({ y }) => y),
    groups: rows.map(({ shop }) => shop),
  };
}

describe("with groups", async () => {
  const training = simulateShops(0, 40, 10, 1);
  const known = simulateShops(0, 40, 5, 2);
  const fresh = simulateShops(40, 160, 1, 3);
  const posterior = await method.fit(training);

  test("known groups are sharp, and new ones covered", () => {
    const forKnown = posterior.predict(known.x, { groups: known.groups });
    expect(measureCoverage(forKnown, known.y)).toBeGreaterThan(0.85);
    expect(Math.sqrt(average(forKnown.variance))).toBeLessThan(0.4);
    const forFresh = posterior.predict(fresh.x, { groups: fresh.groups });
    expect(measureCoverage(forFresh, fresh.y)).toBeGreaterThan(0.8);
    expect(forFresh.variance).toEqual(posterior.predict(fresh.x).variance);
  });

  test("rows past the first chunk keep their own groups, after loading too", () => {
    const many = simulateShops(0, 47, 30, 4);
    const { mean } = load(save(posterior)).predict(many.x, { groups: many.groups });
    const last = posterior.predict(many.x.slice(-47), { groups: many.groups.slice(-47) });
    expectClose(mean.slice(-47), last.mean, 1e-5);
  });

  test("a split never divides a group", () =>
    check(
      fc.property(fc.array(fc.nat(12), { minLength: 20, maxLength: 80 }), fc.nat(), (ids, seed) => {
        const groups = T.tensor(Int32Array.from(ids));
        const split = splitRows(ids.length, 0.1, T.randomKey(seed), groups);
        const heldOut = new Set(Array.from(split.heldOut.data(), (row) => ids[row]));
        expect([...split.training.data()].filter((row) => heldOut.has(ids[row]))).toEqual([]);
        expect(split.training.size + split.heldOut.size).toBe(ids.length);
        expect(split.training.size).toBeGreaterThan(0);
      }),
    ));

  test("bad groups are named", async () => {
    await expect(method.fit({ ...training, groups: [1, 2] })).rejects.toThrow(
      /groups has the shape/,
    );
    const two = training.groups.map((shop) => shop % 2);
    await expect(method.fit({ ...training, groups: two })).rejects.toThrow(/there are 2/);
    expect(() => posterior.predict(known.x, { groups: [1] })).toThrow(DataError);
    expect(() => posterior.predict(known.x, { group: [1] })).toThrow(OptionError);
  });

  test("an unseen category is as uncertain as categories differ", async () => {
    const encode = ({ x, y, groups }) => ({
      x: x.map((row, i) => [
        ...row,
        ...Array.from({ length: 40 }, (_, k) => Number(groups[i] === k)),
      ]),
      y,
    });
    const oneHot = load(save(await method.fit(encode(training))));
    expect(measureCoverage(oneHot.predict(encode(fresh).x), fresh.y)).toBeGreaterThan(0.78);
    expect(Math.max(...oneHot.predict(encode(training).x).epistemicVariance)).toBe(0);
  });
});
