import { ensemble, map, mlp, sgd } from "@fsvi/model";
import { check } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  compare,
  crossValidation,
  inferLayout,
  parseTable,
  splitData,
  standardSplits,
} from "../src";
import { summarizeComparison } from "../src/protocols/compare";
import { createNumpyPermuter } from "../src/protocols/numpy-random";

const sorted = (values) => values.toSorted((a, b) => a - b);

test("the standard splits are NumPy's", () => {
  // From numpy.random.seed(1), then permutation(10), or permutation(308) twice.
  expect(createNumpyPermuter(1)(10)).toEqual([2, 9, 6, 4, 0, 3, 1, 7, 8, 5]);
  const tests = standardSplits(308, { splits: 2 }).map((split) => split.test);
  expect(tests.map((rows) => [rows.length, ...rows.slice(0, 4)])).toEqual([
    [31, 121, 115, 286, 216],
    [31, 212, 106, 115, 158],
  ]);
});

test("each split divides the rows, and folds test each once", () => {
  check(
    fc.property(fc.integer({ min: 10, max: 200 }), fc.nat(), (rows, seed) => {
      const all = Array.from({ length: rows }, (_, i) => i);
      const folds = crossValidation(rows, { seed });
      for (const { train, test } of [...standardSplits(rows, { splits: 2, seed }), ...folds])
        expect(sorted([...train, ...test])).toEqual(all);
      expect(sorted(folds.flatMap((fold) => fold.test))).toEqual(all);
    }),
  );
  expect(() => standardSplits(9)).toThrow(/at least 10 rows/);
});

test("test rows have no say in the encoder", async () => {
  const layout = inferLayout(await parseTable("x,c,y\n1,a,1\n3,a,2\n1000,b,3\n,b,4\n"));
  expect(splitData(layout, { train: [0, 1], test: [2, 3] }).test.x.toArray()).toEqual([
    [1000, 0],
    [2, 0],
  ]);
});

const splitsOf = (layout, splits) =>
  standardSplits(60, { splits }).map((split) => splitData(layout, split));

test("compare ranks methods, and one that fails does not stop the others", async () => {
  const rows = Array.from({ length: 60 }, (_, i) => `${i},${(i - 30) ** 2 + 9 * Math.sin(i * i)}`);
  const layout = inferLayout(await parseTable(`x,y\n${rows.join("\n")}`));
  const named = (name, options) => ({ ...map({ steps: 300, ...options }), name });
  const methods = [
    named("line", { network: mlp({ hidden: [] }) }),
    named("wild", { optimizer: sgd({ learningRate: 1e4 }) }),
    named("curve", { network: mlp({ hidden: [12] }) }),
  ];
  const { results, failures } = await compare(methods, splitsOf(layout, 2));
  expect(results.map(({ method }) => method)).toEqual(["curve", "line"]);
  expect(Object.keys(results[0].metrics)).toEqual(["nll", "rmse", "crps", "coverage", "oodAuroc"]);
  expect(results[0].metrics.nll.se).toBeGreaterThan(0);
  expect(failures).toMatchObject([{ method: "wild", error: { name: "DivergenceError" } }]);
});

test("out-of-distribution points lie outside the data, so an ensemble can tell them all", async () => {
  const rows = Array.from({ length: 60 }, (_, i) => `${i},7,${Math.sin(i / 8)}`);
  const method = ensemble({ network: mlp({ hidden: [12] }), steps: 400, validationFraction: 0 });
  const { results } = await compare(
    [method],
    splitsOf(inferLayout(await parseTable(`x,c,y\n${rows.join("\n")}`)), 1),
  );
  expect(results[0].metrics.oodAuroc.mean).toBe(1);
});

test("a method whose likelihood is NaN ranks last", () => {
  const runs = [NaN, Infinity, 2, NaN, 1].map((nll) => ({
    method: `${nll}`,
    splits: [{ scores: { nll }, seconds: 1, warnings: [], calibration: { quantiles: [0.5] } }],
    example: { posterior: { task: "regression" } },
  }));
  const { results } = summarizeComparison(runs, []);
  expect(results.map(({ method }) => method)).toEqual(["1", "2", "Infinity", "NaN", "NaN"]);
});
