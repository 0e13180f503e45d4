import { check } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as T from "../src";

test("nested arrays come back as they went in", () => {
  const matrices = fc
    .integer({ min: 1, max: 5 })
    .chain((n) =>
      fc.array(fc.array(fc.double(), { minLength: n, maxLength: n }), { minLength: 1 }),
    );
  check(fc.property(matrices, (rows) => void expect(T.tensor(rows).toArray()).toEqual(rows)));
});

test("numbers are float64 unless told otherwise", () => {
  expect(T.add(T.scalar(1), 1e-10).item()).toBe(1 + 1e-10);
  expect(T.add(T.scalar(1, "float32"), 1e-10).item()).toBe(1);
  expect(T.tensor(new Float32Array(6), { shape: [2, 3] }).toString()).toBe("Tensor(float32[2, 3])");
});

test("a tensor shares nothing with the arrays that go in and out", () => {
  const values = Float64Array.of(1, 2);
  const x = T.tensor(values);
  values[0] = 9;
  x.data()[1] = 9;
  expect(x.toArray()).toEqual([1, 2]);
});

test("operations give the values that they promise", () => {
  const x = T.tensor([
    [1, 5, 5],
    [4, 2, 0],
  ]);
  expect(T.add(x, T.tensor([[10], [20]])).toArray()).toEqual([
    [11, 15, 15],
    [24, 22, 20],
  ]);
  expect(T.matmul(x, T.transpose(x)).toArray()).toEqual([
    [51, 14],
    [14, 20],
  ]);
  expect(T.mean(x, 0).toArray()).toEqual([2.5, 3.5, 2.5]);
  expect(T.min(x, -1).toArray()).toEqual([1, 0]);
  expect(T.argmax(x).toArray()).toEqual([1, 0]);
  expect(T.argmax(T.tensor([1, NaN, 3])).item()).toBe(1);
  expect(T.gather(x, [2, 0], 1).toArray()).toEqual([
    [5, 1],
    [0, 4],
  ]);
  expect(T.scatterAdd(x, [1, 1], 2).toArray()).toEqual([
    [0, 0, 0],
    [5, 7, 5],
  ]);
  expect(T.tril(x).toArray()).toEqual([
    [1, 0, 0],
    [4, 2, 0],
  ]);
  expect(T.stack(T.unstack(x, 1)).toArray()).toEqual([
    [1, 4],
    [5, 2],
    [5, 0],
  ]);
  expect(T.linspace(0, 1, 3).toArray()).toEqual([0, 0.5, 1]);
  expect(T.where(T.arange(3), x, -1).toArray()).toEqual([
    [-1, 5, 5],
    [-1, 2, 0],
  ]);
  expect(T.cast(T.tensor([-1.9, 1e10, NaN]), "int32").toArray()).toEqual([-1, 2 ** 31 - 1, 0]);
});

test("exponentials do not overflow where the answer is finite", () => {
  expect(
    T.logSumExp(
      T.tensor([
        [1000, 1000],
        [-Infinity, -Infinity],
      ]),
    ).toArray(),
  ).toEqual([1000 + Math.LN2, -Infinity]);
  expect(T.softplus(T.tensor([-1000, 1000])).toArray()).toEqual([0, 1000]);
  expect(T.vmap(T.grad(T.sigmoid))(T.tensor([-1000, 1000])).toArray()).toEqual([0, 0]);
});

test("empty tensors behave", () => {
  const empty = T.zeros([0, 3]);
  expect(T.sum(empty, 0).toArray()).toEqual([0, 0, 0]);
  expect(T.matmul(T.transpose(empty), empty)).toEqual(T.zeros([3, 3]));
  expect(T.concat([empty, T.ones([1, 3])]).toArray()).toEqual([[1, 1, 1]]);
  expect(T.loop(0, T.exp, T.scalar(2)).item()).toBe(2);
  expect(T.loop(2, ([a, b]) => [T.exp(a), T.add(b, 1)], [empty, T.scalar(0)])[1].item()).toBe(2);
  expect(() => T.max(empty, 0)).toThrow(T.ShapeError);
  expect(() => T.mean(empty)).toThrow(T.ShapeError);
});

test.each([
  [() => T.tensor([[1, 2], [3]]), T.ShapeError, /entry at \[1\] has 1 values, but the first has 2/],
  [() => T.tensor([1, "2"]), T.DTypeError, /entry at \[1\] is "2", not a number/],
  [() => T.tensor([1, null]), T.DTypeError, /is null/],
  [() => T.tensor([1.5], { dtype: "int32" }), T.DTypeError, /not an int32/],
  [() => T.tensor([1], { dtype: "float16" }), T.DTypeError, /Unknown dtype/],
  [() => T.tensor([1, 2], { shape: [3] }), T.ShapeError, /2 values cannot fill/],
  [() => T.add(T.ones([2]), T.ones([3])), T.ShapeError, /\[2\] with \[3\]/],
  [() => T.add(T.ones([2]), T.ones([2], "float32")), T.DTypeError, /cast\(\)/],
  [() => T.add(T.ones([2]), [1, 2]), T.DTypeError, /not an array/],
  [() => T.exp(T.arange(2)), T.DTypeError, /not defined for int32/],
  [() => T.matmul(T.ones([2, 3]), T.ones([2, 3])), T.ShapeError, /\[2, 3\] by \[2, 3\]/],
  [() => T.reshape(T.ones([5]), [2, -1]), T.ShapeError, /Cannot reshape/],
  [() => T.sum(T.ones([2]), 1), T.ShapeError, /Axis 1/],
  [() => T.slice(T.ones([2]), 1, 3), T.IndexError, /Cannot slice/],
  [() => T.cholesky(T.ones([2, 3])), T.ShapeError, /cholesky cannot take/],
  [() => T.ones([2]).item(), T.ShapeError, /exactly one/],
  [() => T.zeros([1e5, 1e5]), T.SizeLimitError, /in chunks/],
])("bad input %# gets a typed error", (attempt, type, message) => {
  expect(attempt).toThrow(type);
  expect(attempt).toThrow(message);
});
