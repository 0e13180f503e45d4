import { check, expectClose } from "#testing";
import fc from "fast-check";
import { afterEach, describe, expect, test } from "vitest";
import * as T from "../src";
import { normal } from "./cases";

const { device } = T.deviceInfo();
afterEach(() => T.setDevice(device));

const size = fc.integer({ min: 1, max: 40 });
const scale = fc.constantFrom(1, 1e-200, 1e200);
const expectOrthonormal = (q) => expectClose(T.gram(T.transpose(q)), T.eye(q.shape[1]), 1e-13);

describe.each([...new Set([device, "js"])])("on %s", (name) => {
  test("eigh rebuilds a matrix of any rank and scale", () => {
    T.setDevice(name);
    check(
      fc.property(size, size, scale, fc.constantFrom(0, -3), (n, rank, unit, shift) => {
        const a = T.addDiagonal(T.gram(normal(1, [n, rank])), shift);
        const { values, vectors } = T.eigh(T.mul(a, unit));
        expectOrthonormal(vectors);
        expectClose(T.matmul(T.mul(vectors, T.div(values, unit)), T.transpose(vectors)), a, 1e-12);
        expect(values.toArray()).toEqual(values.toArray().toSorted((x, y) => x - y));
      }),
    );
  });

  test("eigh knows the second difference, and copes with no spectrum at all", () => {
    T.setDevice(name);
    const gaps = T.abs(T.sub(T.arange(9, "float64"), T.expandDims(T.arange(9, "float64"), 1)));
    const { values } = T.eigh(T.sub(T.mul(T.eye(9), 2), T.equal(gaps, 1)));
    expectClose(
      values,
      values.toArray().map((_, k) => 2 - 2 * Math.cos(((k + 1) * Math.PI) / 10)),
      1e-14,
    );
    expectOrthonormal(T.eigh(T.zeros([3, 3])).vectors);
    const trace = (a) => T.sum(T.add(T.eigh(a).values, T.sum(T.square(T.eigh(a).vectors))));
    expectClose(T.grad(trace)(T.eye(3)), T.eye(3));
  });

  test("qr rebuilds a matrix of any shape, rank and scale", () => {
    T.setDevice(name);
    check(
      fc.property(size, size, size, scale, (m, n, rank, unit) => {
        const a = T.matmul(normal(1, [m, rank]), normal(2, [rank, n]));
        const { q, r } = T.qr(T.mul(a, unit));
        expectOrthonormal(q);
        expectClose(T.matmul(q, T.div(r, unit)), a, 1e-12);
        expect(
          r.toArray().every((row, i) => row[i] >= 0 && row.slice(0, i).every((x) => x === 0)),
        ).toBe(true);
      }),
    );
  });

  test("a matrix that is not finite is named with its place", () => {
    T.setDevice(name);
    expect(() =>
      T.eigh(
        T.tensor([
          [1, 0],
          [NaN, 1],
        ]),
      ),
    ).toThrow(/row 1, column 0/);
    expect(() =>
      T.qr(
        T.tensor([
          [1, 0],
          [0, 1],
          [0, Infinity],
        ]),
      ),
    ).toThrow(/row 2, column 1/);
    expect(() => T.eigh(T.ones([2, 3]))).toThrow(T.ShapeError);
  });
});
