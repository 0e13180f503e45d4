import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as T from "../src";
import { normal } from "./cases";

const multiplyBy = (a) => (v) => T.matmul(a, v);

test("each column gets the direct solution, whatever its size, in and out of a transform", () => {
  check(
    fc.property(fc.integer({ min: 1, max: 30 }), (n) => {
      const a = T.addDiagonal(T.gram(normal(1, [n, n])), n);
      const sizes = T.tensor([1, 0, 1e-200, 1e200]);
      const b = T.mul(normal(2, [n, 4]), sizes);
      const solve = (side) => T.conjugateGradients(multiplyBy(a), side);
      const unscaled = (x) => T.div(x, T.maximum(sizes, 1e-300));
      for (const { solution, converged, iterations } of [solve(b), T.jit(solve)(b)]) {
        expectClose(unscaled(solution), unscaled(T.factorize(a).solve(b)), 1e-9);
        expect(converged.toArray()).toEqual([1, 1, 1, 1]);
        expect(iterations.toArray()[1]).toBe(0);
      }
    }),
    10,
  );
});

test("it takes one iteration per distinct eigenvalue of the preconditioned matrix", () => {
  const spectrum = T.tensor([1, 1, 5, 5, 5, 30]);
  const solve = (options) => T.conjugateGradients((v) => T.mul(spectrum, v), T.ones([6]), options);
  expect(solve().iterations.item()).toBe(3);
  expect(solve({ preconditioner: (v) => T.div(v, spectrum) }).iterations.item()).toBe(1);
  expect(solve({ initial: T.div(1, spectrum) }).iterations.item()).toBe(0);
});

test("a solve that falls short says so, with its true residual", () => {
  const a = T.addDiagonal(T.gram(normal(1, [20, 20])), 0.01);
  const b = normal(2, [20]);
  const { solution, residual, converged } = T.conjugateGradients(multiplyBy(a), b, {
    maxIterations: 4,
  });
  const norm = (v) => Math.hypot(...v.data());
  expect(converged.item()).toBe(0);
  expectClose(residual, norm(T.sub(b, T.matmul(a, solution))) / norm(b));
  for (const broken of [T.neg, (v) => T.mul(v, NaN)]) {
    expect(T.conjugateGradients(broken, b).converged.item()).toBe(0);
  }
});

test("NaN or overflow in a column never counts as converged, and spares the other columns", () => {
  const poison = T.tensor([1, NaN]);
  const ones = T.ones([3, 2]);
  const double = (v) => T.mul(v, 2);
  const solves = [
    () => T.conjugateGradients(double, T.mul(ones, poison)),
    () => T.conjugateGradients(double, T.mul(ones, T.tensor([1, Infinity]))),
    () => T.conjugateGradients((v) => T.mul(v, poison), ones),
    () => T.conjugateGradients(double, ones, { preconditioner: (v) => T.mul(v, poison) }),
    () => T.conjugateGradients(double, ones, { initial: T.mul(ones, poison) }),
    () => T.conjugateGradients((v) => T.mul(v, 1e-20), T.mul(ones, T.tensor([1, 1e300]))),
  ];
  for (const solve of solves) {
    expect(solve().converged.toArray()).toEqual([1, 0]);
    expect(T.jit(solve)().converged.toArray()).toEqual([1, 0]);
  }
});

test("misuse names the cause", () => {
  expect(() => T.conjugateGradients(T.sum, T.ones([3]))).toThrow(/must keep float64\[3\]/);
  expect(() => T.conjugateGradients(T.neg, T.ones([3]), { initial: T.ones([2]) })).toThrow(
    /initial must/,
  );
  expect(() => T.conjugateGradients(T.neg, T.ones([3]), { tolerance: -1 })).toThrow(/tolerance/);
});

test("the iterates of conjugate gradients reach the solution, and their increments sum to it", () => {
  const a = T.addDiagonal(T.gram(normal(1, [5, 5])), 5);
  const b = normal(2, [5, 2]);
  const iterates = T.iterateConjugateGradients((v) => T.matmul(a, v), b);
  const steps = Array.from({ length: 5 }, () => iterates.next().value);
  expectClose(steps[4].solution, T.factorize(a).solve(b), 1e-9);
  expectClose(T.sum(T.stack(steps.map((step) => step.increment)), 0), steps[4].solution);
});
