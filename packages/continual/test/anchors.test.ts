import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { check, expectClose } from "#testing";
import { expect, test } from "vitest";
import { measureAnchors, stackAnchors } from "../src/objectives/anchors";
import { normal } from "./support";

const predict = (head, x) => T.add(T.tanh(x), head);
const weighBlock = (rows) => 1 / rows;

function createBlock({ head, rows }, seed) {
  const matrices = T.gram(normal(seed + 200, [2, rows, rows]));
  return { head, x: normal(seed, [rows, 2]), target: normal(seed + 100, [rows, 2]), matrices };
}

function measureBlock({ head, x, target, matrices }) {
  const changes = T.unstack(T.sub(predict(head, x), target), 1);
  const terms = T.unstack(matrices).map((a, k) => T.matmul(changes[k], T.matmul(a, changes[k])));
  return weighBlock(x.shape[0]) * T.treeSum(terms).item();
}

const stackBlocks = (blocks) =>
  stackAnchors(
    blocks,
    blocks.map(({ target, matrices }) => ({ target, matrices })),
  );

test("over whole rounds of turns, the mean penalty is that of all the tasks", () => {
  const kind = fc.record({ head: fc.nat(1), rows: fc.integer({ min: 1, max: 2 }) });
  const turns = fc.option(fc.integer({ min: 1, max: 3 }), { nil: undefined });
  check(
    fc.property(fc.array(kind, { maxLength: 4 }), turns, (kinds, tasksPerStep) => {
      const blocks = kinds.map(createBlock);
      const stacks = stackBlocks(blocks);
      const measure = T.jit((step) =>
        measureAnchors(stacks, { predict, weighBlock, tasksPerStep }, step),
      );
      const penalties = T.unstack(T.arange(12, "float64")).map((step) => measure(step));
      const expected = blocks.reduce((sum, block) => sum + measureBlock(block), 0);
      expectClose(T.mean(T.stack(penalties)), expected, 1e-10);
    }),
    25,
  );
});

test("a step passes only the tasks whose turn it is through the network", () => {
  const blocks = [1, 2, 3].map((seed) => createBlock({ head: 0, rows: 4 }, seed));
  const settings = { predict, weighBlock, tasksPerStep: 1 };
  const penalty = measureAnchors(stackBlocks(blocks), settings, T.scalar(4));
  expect(penalty.item()).toBeCloseTo(3 * measureBlock(blocks[1]), 10);
});
