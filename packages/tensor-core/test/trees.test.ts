import { expectClose } from "#testing";
import { expect, test } from "vitest";
import * as T from "../src";

const tree = { a: T.tensor([[1, 2]], { dtype: "float32" }), b: [T.scalar(3), T.tensor([4, 5])] };

test("a tree survives being ravelled, with its shapes and dtypes", () => {
  expect(T.ravelTree(tree).toArray()).toEqual([1, 2, 3, 4, 5]);
  const back = T.unravelTree(tree, T.ravelTree(tree));
  const describe = (leaves) => T.treeLeaves(leaves).map((x) => [x.dtype, x.toArray()]);
  expect(describe(back)).toEqual(describe(tree));
  expect(() => T.unravelTree(tree, T.ones([6]))).toThrow(/5 entries, but the vector has 6/);
});

test("trees are summed, stacked and mapped over", () => {
  expect([T.treeSum(tree).item(), T.treeSum({}).item()]).toEqual([15, 0]);
  const stacked = T.treeStack([tree, T.treeMap((x) => T.neg(x), tree)]);
  expect(T.mapSequentially(T.treeSum, stacked).toArray()).toEqual([15, -15]);
  expect(() => T.treeStack([])).toThrow(T.ShapeError);
});

test("each leaf of a random tree has its own draws", () => {
  const [a, b] = T.randomNormalLike([T.zeros([4000]), T.zeros([4000])], T.randomKey(1));
  expectClose([T.mean(T.square(a)).item(), T.mean(T.mul(a, b)).item()], [1, 0], 0.07);
});
