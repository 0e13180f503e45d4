import { log, randomKey, randomUniform, tensor } from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { estimateSeconds } from "../src/costs";
import { planSchema } from "../src/plan";
import { createPlan } from "../src/planner";
import { assignFolds, dropDuplicateRows } from "../src/rows";
import { fitMixtureWeights } from "../src/stacking";

test("components that share no rows are weighted by their counts, the prior's included", () => {
  const densities = [
    [1, 0],
    [2, 0],
    [0.1, 0],
    [0, 5],
  ];
  expectClose(fitMixtureWeights(log(tensor(densities)), [0, 2]), [0.5, 0.5]);
});

test("the weights are a stationary point of their objective", () => {
  check(
    fc.property(fc.nat(), (seed) => {
      const densities = randomUniform(randomKey(seed), [12, 3]);
      const weights = fitMixtureWeights(log(densities), [1, 1, 1]);
      const mixed = (row) => row.reduce((total, p, k) => total + weights[k] * p, 0);
      const slopes = weights.map((w, k) =>
        densities.toArray().reduce((total, row) => total + row[k] / mixed(row), 1 / w),
      );
      expectClose(slopes, [15, 15, 15], 1e-8);
    }),
    10,
  );
});

test("a plan is valid, and within its budget unless it is the cheapest possible", () => {
  const workloads = fc.record({
    rows: fc.oneof(fc.integer({ min: 1, max: 4000 }), fc.integer({ min: 1, max: 5e6 })),
    inputShape: fc.constantFrom([1], [8], [300], [6, 6, 1], [32, 32, 3]),
    outputs: fc.integer({ min: 2, max: 10 }),
    isClassification: fc.boolean(),
    slowdown: fc.constantFrom(1, 2, 100),
  });
  check(
    fc.property(workloads, fc.integer({ min: 1, max: 600 }), (workload, budget) => {
      const plan = planSchema.parse(createPlan(workload, budget));
      const seconds = plan.candidates
        .flatMap((candidate) => Object.values(estimateSeconds(candidate, plan, workload)))
        .reduce((a, b) => a + b);
      if (seconds > budget) expect(plan).toEqual(createPlan(workload, 1e-9));
    }),
  );
});

const selectRows = (inputs, targets) =>
  dropDuplicateRows({ x: tensor(inputs.map((v) => [v])), y: tensor(targets.map((v) => [v])) });
const range = (count, value) => Array.from({ length: count }, (_, i) => value(i));

test.each([
  ["copies", range(100, (i) => i % 80), range(100, (i) => Math.sin(i % 80)), 80],
  ["repeated measurements", range(100, (i) => i % 80), range(100, Math.sin), 100],
  ["a few settings", range(100, (i) => i % 4), range(100, (i) => i % 2), 100],
  [
    "a rare event, on which repeats agree by chance",
    range(1000, (i) => i % 50),
    range(1000, (i) => Number(i % 333 === 99)),
    1000,
  ],
])("of %s, the right rows are kept", (_, inputs, targets, count) => {
  expect(selectRows(inputs, targets).kept).toHaveLength(count);
});

test("rows with one input share a fold", () => {
  const { getFold } = assignFolds(
    selectRows(
      range(100, (i) => i % 80),
      range(100, Math.sin),
    ),
    5,
    randomKey(0),
  );
  expect(range(20, getFold)).toEqual(range(20, (i) => getFold(i + 80)));
  expect(new Set(range(100, getFold)).size).toBe(5);
});

test.each([true, false])(
  "a large table's plan has a function-space network",
  (isClassification) => {
    const outputs = isClassification ? 2 : 1;
    for (const rows of [6000, 100_000]) {
      const workload = { rows, inputShape: [25], outputs, isClassification, slowdown: 1 };
      expect(createPlan(workload, 60).candidates.map(({ method }) => method)).toContain("fsvi");
    }
  },
);
