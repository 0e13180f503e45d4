import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { conformal, DataError, map, ModelFileError } from "../src";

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
