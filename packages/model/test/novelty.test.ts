import { randomKey, randomUniform } from "@fsvi/tensor-core";
import { check } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { DataError, ModelFileError, noveltyDetector, OptionError } from "../src";

const draw = (seed, rows, columns) =>
  randomUniform(randomKey(seed), [rows, columns], "float64").toArray();
const oneHot = (u, levels) =>
  Array.from({ length: levels }, (_, k) => +(Math.floor(u * levels) === k));
const share = (values, holds) => values.filter(holds).length / values.length;

/** A size, a skewed price, a multiple of the size, a count, a constant, three indicators, and mostly zeros. */
const table = (seed, rows) =>
  draw(seed, rows, 7).map((u) => [
    50 + 100 * u[0],
    Math.exp(5 + 2 * (u[1] + u[6])),
    3 * (50 + 100 * u[0]) + 5 * u[2],
    Math.floor(5 * u[3] ** 2),
    7,
    ...oneHot(u[4], 3),
    u[5] < 0.8 ? 0 : 1000 * u[5],
  ]);

const detector = noveltyDetector({ x: table(0, 1000) });

test.each([1000, 5000])("novelty is uniform on new rows, from %d training rows", (rows) => {
  const fitted = noveltyDetector({ x: table(1, rows) });
  const sorted = fitted.assess(table(2, 2000)).novelty.sort((a, b) => a - b);
  const distance = Math.max(...sorted.map((value, i) => Math.abs(value - (i + 0.5) / 2000)));
  // The two-sample Kolmogorov–Smirnov bound at 0.1%.
  expect(distance).toBeLessThan(1.95 * Math.sqrt(1 / 2000 + 1 / fitted.reference.scores.length));
});

test("rows that training had many copies of are never past 0.99, and ties count half", () => {
  const discrete = (seed, rows) =>
    draw(seed, rows, 2).map((u) => [...oneHot(u[0], 3), Math.floor(4 * u[1])]);
  check(
    fc.property(fc.nat(1000), fc.constantFrom(1000, 3000), (seed, rows) => {
      const { novelty } = noveltyDetector({ x: discrete(seed, rows) }).assess(discrete(1, 200));
      expect(Math.max(...novelty)).toBeLessThan(0.99);
    }),
    8,
  );
  expect(noveltyDetector({ x: [3, 3, 3] }).assess([3, 4]).novelty).toEqual([0.5, 1]);
});

test.each([
  ["100 times too large", (row) => row.with(0, row[0] * 100), [0]],
  ["100 times too small", (row) => row.with(0, row[0] / 100), [0]],
  ["skewed and too small", (row) => row.with(1, row[1] / 100), [1]],
  ["sparse and too small", (row) => row.with(8, 9), [8]],
  ["a changed constant", (row) => row.with(4, 8), [4]],
  ["an unseen category", (row) => row.fill(0, 5, 8), [5]],
  ["a broken relation", (row) => row.with(0, 70).with(2, 400), [0, 2]],
  ["the largest number", (row) => row.with(2, -Number.MAX_VALUE), [2]],
])("%s is flagged and blamed", (_, damage, columns) => {
  const { novelty, column } = detector.assess(table(3, 200).map(damage));
  expect(share(novelty, (value) => value > 0.99)).toBeGreaterThan(0.95);
  expect(share(column, (value) => columns.includes(value))).toBeGreaterThan(0.95);
});

test("one bad column stands out among 2,000", () => {
  const wide = (seed, rows) => draw(seed, rows, 2000).map((row) => row.map((u) => 1 + u));
  const damaged = wide(1, 5).map((row) => row.with(1234, row[1234] * 100));
  expect(noveltyDetector({ x: wide(0, 100) }).assess(damaged)).toEqual({
    novelty: Array(5).fill(1),
    column: Array(5).fill(1234),
  });
});

test("images are compared pixel by pixel", () => {
  const images = draw(0, 100, 2).map(([a, b]) => [
    [0, a],
    [b, 0],
  ]);
  const { assess, reference } = noveltyDetector({ x: images });
  expect(reference.inputShape).toEqual([2, 2, 1]);
  expect(assess([[0, 0.5, 0.5, 1]])).toEqual({ novelty: [1], column: [3] });
});

test("a reference survives JSON, and does not grow with the rows", () => {
  const rows = table(4, 50);
  const again = noveltyDetector(JSON.parse(JSON.stringify(detector.reference)));
  expect(again.assess(rows)).toEqual(detector.assess(rows));
  const size = (count) => JSON.stringify(noveltyDetector({ x: table(5, count) }).reference).length;
  expect(size(40_000)).toBeLessThan(1.1 * size(6000));
});

test("bad input is refused", () => {
  const { reference } = detector;
  expect(detector.assess([])).toEqual({ novelty: [], column: [] });
  expect(() => noveltyDetector({ x: [1] })).toThrow(/at least 2 rows/);
  expect(() => noveltyDetector({ x: [1, NaN] })).toThrow(DataError);
  expect(() => detector.assess([[1, 2]])).toThrow(DataError);
  expect(() => noveltyDetector({ x: [1, 2] }, { sede: 1 })).toThrow(OptionError);
  expect(() => noveltyDetector({ ...reference, version: 2 })).toThrow(ModelFileError);
  expect(() => noveltyDetector({ ...reference, inputShape: [2] })).toThrow(ModelFileError);
});
