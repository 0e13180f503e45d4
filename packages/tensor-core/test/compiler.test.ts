import { expect, test, vi } from "vitest";
import * as T from "../src";
import { planArena } from "../src/devices/native/arena";
import { fuse } from "../src/devices/native/fuse";
import { lower } from "../src/devices/native/lower";
import { trace } from "../src/graph/execute";
import { placeholder, walk } from "../src/graph/graph";
import { simplify } from "../src/graph/simplify";

function traceGraph(f, ...shapes) {
  const inputs = shapes.map((shape) => placeholder({ shape, dtype: "float64" }));
  return simplify({ inputs, outputs: T.treeLeaves(trace(() => f(...inputs))) });
}

test("jit traces once for each signature", () => {
  const body = vi.fn(({ x }, scale) => ({ y: T.mul(x, scale), label: "kept" }));
  const f = T.jit(body);
  expect(f({ x: T.tensor([1]) }, 2)).toEqual({ y: T.tensor([2]), label: "kept" });
  expect(f({ x: T.tensor([5]) }, 2).y.item()).toBe(10);
  expect(body).toHaveBeenCalledTimes(1);
  expect(f({ x: T.tensor([5]) }, 3).y.item()).toBe(15);
  expect(f({ x: T.tensor([5, 6]) }, 3).y.toArray()).toEqual([15, 18]);
  expect(body).toHaveBeenCalledTimes(3);
});

test("jit nests inside and around other transforms", () => {
  const f = T.jit(T.vmap(T.grad(T.jit((x) => T.mul(x, T.square(x))))));
  expect(f(T.tensor([1, 2])).toArray()).toEqual([3, 12]);
});

test("an input, a constant and a repeat can all be results", () => {
  const constant = T.tensor([7, 8]);
  const results = T.jit((x) => [x, constant, T.scalar(3), T.neg(x), T.neg(x)])(T.tensor([1]));
  expect(results.map((y) => y.toArray())).toEqual([[1], [7, 8], 3, [-1], [-1]]);
});

test("traced tensors cannot be read or used after their trace, and eager code works after a failed trace", () => {
  let leaked;
  expect(() => T.jit((x) => (leaked = T.exp(x)).item())(T.scalar(1))).toThrow(/being traced/);
  expect(() => T.neg(leaked)).toThrow(T.TraceError);
  expect(T.add(1, 2).item()).toBe(3);
});

test("stateful keeps its state through snapshots and failures", () => {
  const table = T.tensor([10, 20]);
  const counter = T.stateful(
    ({ total }, i) => [{ total: T.add(total, T.gather(table, i)) }, total],
    { total: T.scalar(1) },
  );
  expect(counter.step(T.scalar(0, "int32")).item()).toBe(1);
  const snapshot = counter.state();
  expect(() => counter.step(T.scalar(5, "int32"))).toThrow(T.IndexError);
  counter.step(T.scalar(1, "int32"));
  counter.step(T.scalar(1, "int32"));
  expect([snapshot.total.item(), counter.state().total.item()]).toEqual([11, 51]);
});

test("scan stacks its outputs in the order of its inputs", () => {
  const running = (total, x) => [T.add(total, x), T.add(total, x)];
  const xs = T.tensor([1, 2, 3]);
  expect(T.scan(running, T.scalar(0), xs)[1].toArray()).toEqual([1, 3, 6]);
  expect(T.scan(running, T.scalar(0), xs, { reverse: true })[1].toArray()).toEqual([6, 5, 3]);
  expect(T.loop(3, ([a, b]) => [b, a], [T.scalar(1), T.scalar(2)]).map((x) => x.item())).toEqual([
    2, 1,
  ]);
});

test("dead, repeated and constant work is removed", () => {
  const wasteful = (x) => {
    T.cos(x);
    return T.mul(T.add(T.exp(x), T.exp(x)), T.sub(3, 2));
  };
  const graph = traceGraph(wasteful, [4]);
  expect(walk(graph).nodes.map((node) => node.params.op)).toEqual(["exp", "add"]);
});

test("a dense layer is one product and one pass, with its transpose folded in", () => {
  const layer = (x, w, b) => T.sum(T.square(T.tanh(T.add(T.matmul(x, T.transpose(w)), b))));
  const groups = fuse(lower(traceGraph(layer, [8, 3], [5, 3], [5])).steps);
  expect(groups.map((group) => group.map((step) => step.op ?? step.name))).toEqual([
    ["matmul"],
    ["add", "tanh", "mul", "copy"],
  ]);
});

test("a chain of products needs two buffers, however long", () => {
  const chain = (x) => Array.from({ length: 9 }).reduce((y) => T.matmul(y, x), x);
  const { steps, args } = lower(traceGraph(chain, [8, 8]));
  expect(planArena(steps, new Set(args)).bytes).toBe(2 * 8 * 8 * 8);
});

test.skipIf(T.deviceInfo().device !== "native")(
  "a program too large for memory is refused before it runs",
  () => {
    const huge = (x) =>
      [1, 2, 3, 4].map((k) => T.gram(T.add(x, k))).reduce((a, b) => T.matmul(a, b));
    expect(() => T.jit((x) => T.sum(huge(x)))(T.ones([46000, 1]))).toThrow(/GiB of working memory/);
  },
);
