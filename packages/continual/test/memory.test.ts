import { bernoulli, categorical, mlp } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { check, expectClose } from "#testing";
import { expect, test } from "vitest";
import { lambdaMemory, leverageMemory, randomMemory, scoredMemory } from "../src";
import { countRows, trimToBudget } from "../src/memory/blocks";
import { computeLeverageScores } from "../src/memory/rules";
import { selectRows } from "../src/memory/selection";
import { normal, withOnes } from "./support";

function createCandidates(likelihood, outputs, labels) {
  const architecture = mlp({ hidden: [], dtype: "float64" }).build([2], outputs);
  const weights = architecture.init(T.randomKey(1));
  const x = normal(1, [labels.length, 2]);
  const divergence = (rows) => T.sum(T.square(rows), 1);
  return { architecture, weights, likelihood, noise: {}, x, y: T.oneHot(labels, 2), divergence };
}

const alternating = Array.from({ length: 30 }, (_, i) => i % 2);
const logistic = createCandidates(bernoulli(), 1, alternating);
const logits = T.squeeze(logistic.architecture.apply(logistic.weights, logistic.x), 1);
const key = T.randomKey(0);

test("leverage is Λ J (Jᵀ Λ J + δ I)⁻¹ Jᵀ", () => {
  const j = withOnes(logistic.x);
  const lambda = T.mul(T.sigmoid(logits), T.sigmoid(T.neg(logits)));
  const hessian = T.addDiagonal(T.matmul(T.mul(T.transpose(j), lambda), j), 2);
  expectClose(
    computeLeverageScores(logistic, 2, false),
    T.mul(lambda, T.diagonal(T.matmul(j, T.factorize(hessian).solve(T.transpose(j))))),
    1e-10,
  );
});

test("lambda takes the smallest logits", () => {
  const sizes = T.abs(logits).toArray();
  const expected = [...sizes.keys()].sort((a, b) => sizes[a] - sizes[b]).slice(0, 5);
  expect(selectRows(lambdaMemory({ balanced: false }), logistic, 5, key)).toEqual(expected);
});

test("a scored rule favours the highest or lowest scores, as prefer says", () => {
  const scores = logistic.divergence(logistic.x).toArray();
  const sumSelectedScores = (prefer) =>
    T.splitKey(key, 20)
      .flatMap((own) =>
        selectRows(
          scoredMemory({ score: "divergence", prefer, balanced: false }),
          logistic,
          3,
          own,
        ),
      )
      .reduce((sum, row) => sum + scores[row], 0);
  expect(sumSelectedScores("highest")).toBeGreaterThan(2 * sumSelectedScores("lowest"));
});

test.each([
  randomMemory(),
  lambdaMemory(),
  leverageMemory(),
  leverageMemory({ greedy: true, ownClass: true }),
  scoredMemory(),
  scoredMemory({ score: "objective" }),
])("rule %# takes distinct rows, and as many of a rare class", (rule) => {
  const labels = alternating.map((_, i) => Number(i % 6 === 0));
  const chosen = selectRows(rule, createCandidates(categorical(), 2, labels), 8, key);
  expect(new Set(chosen).size).toBe(8);
  expect(chosen.filter((row) => labels[row] === 1)).toHaveLength(4);
});

test("a budget is met exactly, evenly, and without losing count of a row", () =>
  check(
    fc.property(
      fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 6 }),
      fc.integer({ min: 1, max: 40 }),
      (sizes, budget) => {
        const { memory, evicted } = trimToBudget(
          sizes.map((rows, head) => ({ head, taskRows: 10, x: T.zeros([rows, 1]) })),
          budget,
        );
        const perHead = (blocks) =>
          sizes.map((_, head) =>
            blocks
              .filter((block) => block.head === head)
              .reduce((sum, block) => sum + countRows(block), 0),
          );
        const kept = perHead(memory);
        const lost = perHead(evicted);
        expect(kept.reduce((a, b) => a + b)).toBe(
          Math.min(
            budget,
            sizes.reduce((a, b) => a + b),
          ),
        );
        expect(kept.map((rows, i) => rows + lost[i])).toEqual(sizes);
        expect(kept.every((rows, i) => lost[i] === 0 || rows >= Math.max(...kept) - 1)).toBe(true);
      },
    ),
  ));

test("a priority of NaN is an error, and not an arbitrary choice of rows", () => {
  const divergence = (x) => T.full([x.shape[0]], NaN);
  const rule = scoredMemory({ score: "divergence" });
  const attempt = () => selectRows(rule, { ...logistic, divergence }, 3, key);
  expect(attempt).toThrow(T.NumericalError);
  expect(attempt).toThrow(/row 0 a priority of NaN/);
});
