import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { conformal, DataError, map, ModelFileError, OptionError, poisson } from "../src";

// One step of training: the guarantee must not depend on the model being any good.
const x = Array.from({ length: 20 }, (_, i) => i / 4);
const numbers = await map({ steps: 1 }).fit({ x, y: x });
const pairs = await map({ steps: 1 }).fit({ x, y: x.map((t) => [t, -100 * t]) });
const classes = await map({ steps: 30 }).fit({
  x,
  y: x.map((t) => "abc"[Math.floor(t / 2)]),
  task: "classification",
});

const ROWS = 20;
const seeds = fc.integer({ min: 0, max: 1000 });
const inputs = (seed) => Array.from({ length: ROWS }, (_, i) => 2.5 + 3 * Math.sin(seed + i * i));

/** Leaves each row out in turn. Exchangeability makes the share covered the exact coverage. */
const covered = (rows, targets, holds) =>
  rows.filter((row, i) =>
    holds({ x: rows.toSpliced(i, 1), y: targets.toSpliced(i, 1) }, [row], targets[i]),
  ).length;

test.each([
  ["one output", numbers, (t, i) => Math.exp(t) * Math.cos(i)],
  ["two outputs at once", pairs, (t, i) => [Math.cos(i) * 9, t * 300 * Math.sin(3 * i)]],
])("intervals cover exactly ⌈n level⌉ of n rows, for %s", (_, posterior, target) => {
  check(
    fc.property(seeds, fc.constantFrom(0.5, 0.8, 0.82, 0.95), (seed, level) => {
      const rows = inputs(seed);
      const count = covered(rows, rows.map(target), (rest, row, y) => {
        const { lower, upper } = conformal(posterior, rest).interval(row, level);
        return [y].flat().every((value, k) => lower.flat()[k] <= value && value <= upper.flat()[k]);
      });
      expect(count).toBe(Math.ceil(ROWS * level - 1e-9));
    }),
    6,
  );
});

test("label sets cover at least as many, start with the label, and are not all the classes", () => {
  const rows = inputs(1);
  const labels = rows.map((t, i) => "abc"[i % 7 ? Math.min(Math.max(Math.floor(t / 2), 0), 2) : 1]);
  const count = covered(rows, labels, (rest, row, y) =>
    conformal(classes, rest).labelSets(row, 0.9)[0].includes(y),
  );
  expect(count).toBeGreaterThanOrEqual(18);
  const sets = conformal(classes, { x: rows, y: labels }).labelSets(rows, 0.5);
  expect(sets.map(([first]) => first)).toEqual(classes.predict(rows).label);
  expect(sets.flat().length).toBeLessThan(2 * ROWS);
});

test("a calibration survives JSON, and what cannot be guaranteed is refused", () => {
  const first = conformal(numbers, { x, y: x });
  const again = conformal(numbers, JSON.parse(JSON.stringify(first.calibration)));
  expectClose(again.interval([1, 7], 0.9).upper, first.interval([1, 7], 0.9).upper, 0);
  expect(() => first.interval([1], 0.99)).toThrow(/needs 99 calibration rows, but there are 20/);
  expect(() => first.interval([1], 90)).toThrow(/between 0 and 1/);
  expect(() => conformal(numbers, { x: [], y: [] })).toThrow(DataError);
  expect(() => conformal(numbers, { x: [1, 2], y: [1] })).toThrow(DataError);
  expect(() => conformal(numbers, { version: 2, scores: [1] })).toThrow(ModelFileError);
});

const counts = await map({ steps: 30, likelihood: poisson() }).fit({ x, y: x.map(Math.floor) });

/** Mass 0.3 at 0, a skewed middle that depends on x, and for "unit" mass 0.2 at 1. */
function withPointMasses(support) {
  const top = support === "unit" ? 0.8 : 1;
  const power = (t) => 2 + Math.sin(t);
  function quantile(p, t) {
    const share = Math.min(Math.max((p - 0.3) / (top - 0.3), 0), 1);
    return (support === "unit" ? share : -Math.log1p(-share)) ** power(t);
  }
  function cdf(y, t) {
    const root = y ** (1 / power(t));
    if (support === "unit") return y >= 1 ? 1 : 0.3 + 0.5 * root;
    return 0.3 - 0.7 * Math.expm1(-root);
  }
  const predict = (rows) => ({
    mean: rows.map(() => 0.5),
    variance: rows.map(() => 1),
    quantile: (p) => rows.map((t) => quantile(p, t)),
    cdf: (ys) => ys.map((y, i) => cdf(y, rows[i])),
  });
  return { task: "regression", support, predict };
}

const countCovered = (posterior, rows, targets, level) =>
  covered(rows, targets, (rest, row, y) => {
    const { lower, upper } = conformal(posterior, rest).interval(row, level);
    expect(lower[0]).toBeGreaterThanOrEqual(0);
    expect(upper[0]).toBeLessThanOrEqual(posterior.support === "unit" ? 1 : Number.MAX_VALUE);
    return lower[0] <= y && y <= upper[0];
  });

test.each([
  ["counts", counts, (t, i) => i % 4],
  ["counts far from the model's", counts, (t, i) => i ** 3],
  ["a mass at 0", withPointMasses("positive"), (t, i) => (i % 3) * Math.exp(t)],
  ["masses at 0 and 1", withPointMasses("unit"), (t, i) => [0, 1, Math.sin(t) ** 2][i % 3]],
])("bounds stay in the support and cover, for %s", (_, posterior, target) => {
  check(
    fc.property(seeds, fc.constantFrom(0.3, 0.5, 0.8, 0.95), (seed, level) => {
      const rows = inputs(seed);
      const count = countCovered(posterior, rows, rows.map(target), level);
      expect(count).toBeGreaterThanOrEqual(Math.ceil(ROWS * level - 1e-9));
    }),
    4,
  );
});

test.each([1, 1e6])("without ties the tail score is exact, on targets of the scale %d", (scale) => {
  const rows = inputs(3);
  const targets = rows.map((t, i) => scale * (1 + i + Math.sin(t) ** 2));
  expect(countCovered(withPointMasses("positive"), rows, targets, 0.8)).toBe(16);
});

test("a target outside the support counts as a miss, and too many are refused", () => {
  const calibrated = conformal(counts, { x, y: x.map((t, i) => [-1, 0.5][i] ?? Math.floor(t)) });
  const again = conformal(counts, JSON.parse(JSON.stringify(calibrated.calibration)));
  expect(again.interval([1], 0.8).upper.every(Number.isInteger)).toBe(true);
  expect(() => again.interval([1], 0.9)).toThrow(/2 of the 20 .* outside the model's support/);
});

test("a version 1 calibration keeps its score, clipped to the support", () => {
  const { mean, variance } = counts.predict([0]);
  expect(conformal(counts, { version: 1, scores: [5] }).interval([0], 0.5)).toEqual({
    lower: [0],
    upper: [mean[0] + 5 * Math.sqrt(variance[0])],
  });
});

test("a stored version 2 calibration gives the quantiles that it did", () => {
  const posterior = withPointMasses("positive");
  const stored = JSON.parse('{"version":2,"kind":"tail","scores":[1.6094379124341003]}');
  const { lower, upper } = conformal(posterior, stored).interval([0], 0.5);
  expectClose([lower, upper], [[0], [Math.log(7) ** 2]], 1e-7);
});

test("class-conditional sets cover each class, even one that the model gets wrong", () => {
  check(
    fc.property(seeds, fc.constantFrom(0.5, 0.7, 0.9), (seed, level) => {
      const rows = inputs(seed).map((t) => t / 4);
      const labels = rows.map((_, i) => (i < 5 ? "c" : "a"));
      for (const label of ["a", "c"]) {
        const count = covered(rows, labels, (rest, row, y) => {
          const [set] = conformal(classes, rest, { classConditional: true }).labelSets(row, level);
          return y === label && set.includes(y);
        });
        expect(count).toBeGreaterThanOrEqual(level * labels.filter((y) => y === label).length);
      }
    }),
    4,
  );
});

test("a class with too few rows is named, and is in every set", () => {
  const stored = JSON.parse(
    '{"version":2,"kind":"class-conditional","scores":[0,0,0,0,0],"labels":["a","b","a","a","a"]}',
  );
  const sets = conformal(classes, stored);
  expect([sets.scarceClasses(0.5), sets.scarceClasses(0.8)]).toEqual([["c"], ["b", "c"]]);
  expect(sets.labelSets([0, 5], 0.8).map((set) => set.toSorted())).toEqual([
    ["a", "b", "c"],
    ["b", "c"],
  ]);
  expect(() => conformal(numbers, stored)).toThrow(ModelFileError);
  expect(() => conformal(classes, { ...stored, labels: ["a"] })).toThrow(ModelFileError);
  expect(() => conformal(numbers, { x, y: x }, { classConditional: true })).toThrow(OptionError);
  expect(() => conformal(classes, { version: 1, scores: [1] }, { classConditional: true })).toThrow(
    /Calibrate again/,
  );
});
