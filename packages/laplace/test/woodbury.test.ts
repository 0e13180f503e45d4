import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { factorCapacitance, woodburyQuadraticForm } from "../src/linalg/woodbury";
import { normal } from "./support";

const u = normal(1, [2, 5]);
const d = T.exp(normal(2, [5]));
const dense = T.factorize(T.addDiagonal(T.gram(T.transpose(u)), d));
/** D⁻¹ Uᵀ. */
const lifted = T.transpose(T.div(u, d));
const { factor, logDetRatio } = factorCapacitance(T.matmul(u, lifted));

test("the capacitance matrix has the ratio of the determinants", () => {
  expect(logDetRatio.item()).toBeCloseTo(dense.logDet().item() - T.sum(T.log(d)).item(), 10);
});

test("the Woodbury solve equals the dense one", () => {
  const v = normal(3, [5]);
  const base = T.div(v, d);
  const solution = T.woodburySolve(factor, base, T.matmul(u, base), (c) => T.matmul(lifted, c));
  expectClose(solution, dense.solve(v), 1e-10);
});

test("the Woodbury quadratic form equals the dense one", () => {
  const j = normal(4, [4, 3, 5]);
  const transposed = T.transpose(j, [0, 2, 1]);
  const base = T.matmul(T.div(j, d), transposed);
  expectClose(
    woodburyQuadraticForm(factor, base, T.matmul(j, lifted)),
    T.matmul(T.matmul(j, dense.inverse()), transposed),
    1e-10,
  );
});
