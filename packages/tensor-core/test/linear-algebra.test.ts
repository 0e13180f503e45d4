import { check, expectClose } from "#testing";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import * as T from "../src";
import { normal } from "./cases";

const devices = T.deviceInfo().availableIsas.length > 0 ? ["js", "native"] : ["js"];

describe.each(devices)("%s", (device) => {
  beforeAll(() => T.setDevice(device));

  test("a small factor, solve and log-determinant", () => {
    const a = T.tensor([
      [4, 2],
      [2, 3],
    ]);
    expectClose(T.cholesky(a), [
      [2, 0],
      [1, Math.SQRT2],
    ]);
    expectClose(T.logDet(a), Math.log(8));
    expectClose(T.grad(T.logDet)(a), [
      [3 / 8, -1 / 4],
      [-1 / 4, 1 / 2],
    ]);
    expectClose(T.choleskySolve(T.cholesky(a), T.tensor([6, 5])), [1, 1]);
    expect(T.choleskyWithJitter(a).jitter.item()).toBe(0);
  });

  test("factors multiply back and inverses invert", () => {
    check(
      fc.property(fc.integer({ min: 1, max: 70 }), fc.nat(), (n, seed) => {
        const a = T.addDiagonal(T.gram(normal(seed, [n, n])), 1);
        expectClose(T.gram(T.cholesky(a)), a);
        expectClose(T.matmul(T.factorize(a).inverse(), a), T.eye(n), 1e-11);
      }),
      20,
    );
  });

  test.each([1, 1e8])("jitter is relative, bounded and reported at scale %d", (scale) => {
    const x = T.reshape(T.linspace(0, 0.1, 100), [100, 1]);
    const a = T.mul(T.exp(T.mul(T.squaredDistance(x, x), -0.5)), scale);
    expect(() => T.cholesky(a)).toThrow(/choleskyWithJitter/);
    const { factor, jitter } = T.choleskyWithJitter(a);
    expect(jitter.item()).toBe(1e-12);
    expectClose(T.gram(factor), T.addDiagonal(a, 1e-12 * scale), 1e-14);
  });

  test("each matrix of a stack gets its own jitter", () => {
    expect(T.choleskyWithJitter(T.stack([T.eye(3), T.ones([3, 3])])).jitter.toArray()).toEqual([
      0, 1e-12,
    ]);
  });

  test("an indefinite matrix names its pivot", () => {
    const attempt = () =>
      T.choleskyWithJitter(
        T.tensor([
          [1, 2],
          [2, 1],
        ]),
      );
    expect(attempt).toThrow(T.NotPositiveDefiniteError);
    expect(attempt).toThrow(/pivot 1 is not positive/);
    const late = T.addDiagonal(T.eye(90), T.mul(T.oneHot(77, 90), -2));
    expect(() => T.cholesky(late)).toThrow(expect.objectContaining({ pivot: 77 }));
  });

  test.each([NaN, Infinity])("%d in a matrix has an error of its own", (bad) => {
    expect(() =>
      T.cholesky(
        T.tensor([
          [1, bad],
          [0, 1],
        ]),
      ),
    ).toThrow(/infinity at row 0, column 1/);
    expect(() =>
      T.choleskyWithJitter(
        T.tensor([
          [1, 0],
          [0, bad],
        ]),
      ),
    ).toThrow(T.NonFiniteError);
  });

  test("a singular triangle and an index out of range are errors", () => {
    expect(() =>
      T.solveTriangular(
        T.tensor([
          [1, 0],
          [1, 0],
        ]),
        T.ones([2]),
      ),
    ).toThrow(/diagonal entry 1 is 0/);
    for (const index of [-1, 3]) {
      expect(() => T.gather(T.ones([3]), [index])).toThrow(
        `Index ${index} is outside an axis of length 3`,
      );
      expect(() => T.scatterAdd(T.ones([1]), [index], 3)).toThrow(T.IndexError);
    }
    const intoNeighbour = T.tensor([3, 0], { dtype: "int32" });
    expect(() => T.vmap((x, i) => T.gather(x, i))(T.ones([2, 3]), intoNeighbour)).toThrow(
      T.IndexError,
    );
  });

  test("distances and their gradients survive a large offset", () => {
    const a = T.tensor([[1.7e9]]);
    const b = T.tensor([[1.7e9 + 1], [1.7e9]]);
    expect(T.squaredDistance(a, b).toArray()).toEqual([[1, 0]]);
    expect(T.grad((x) => T.sum(T.mul(T.squaredDistance(x, b), 0.3)))(a).item()).toBe(-0.6);
  });
});

test("the Woodbury solve is the dense one", () => {
  check(
    fc.property(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 8 }), (size, rank) => {
      const u = normal(1, [rank, size]);
      const d = T.exp(normal(2, [size, 1]));
      const v = normal(3, [size, 2]);
      const lifted = T.div(T.transpose(u), d);
      const factor = T.cholesky(T.addDiagonal(T.matmul(u, lifted), 1));
      const dense = T.factorize(T.addDiagonal(T.gram(T.transpose(u)), T.squeeze(d, 1)));
      const base = T.div(v, d);
      const solved = T.woodburySolve(factor, base, T.matmul(u, base), (w) => T.matmul(lifted, w));
      expectClose(solved, dense.solve(v), 1e-9);
    }),
    10,
  );
});
