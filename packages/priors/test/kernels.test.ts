import { OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { centralDifference, check, expectClose } from "#testing";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  constant,
  cubicSpline,
  linear,
  matern12,
  matern32,
  matern52,
  periodic,
  product,
  rationalQuadratic,
  rbf,
  sum,
  white,
} from "../src";
import { kernelSchema } from "../src/internal";

const options = { variance: 2, lengthscale: [0.5, 2] };
const a = [0.1, 1];
const b = [0.4, -0.6];
// The scaled differences are 0.6 and 0.8, so r = 1.
const kernels = [
  [rbf(options), 2 * Math.exp(-0.5)],
  [matern12(options), 2 / Math.E],
  [matern32(options), 2 * (1 + Math.sqrt(3)) * Math.exp(-Math.sqrt(3))],
  [matern52(options), 2 * (1 + Math.sqrt(5) + 5 / 3) * Math.exp(-Math.sqrt(5))],
  [rationalQuadratic({ ...options, alpha: 3 }), 2 * (7 / 6) ** -3],
  [periodic({ ...options, period: 1.2, fixed: [] }), 2 * Math.exp(-2 * (0.5 / 0.25 + 0.75 / 4))],
  [linear({ ...options, offset: 0.2 }), 2 * (-0.02 / 0.25 - 0.64 / 4)],
  [constant({ variance: 3 }), 3],
  [white({ variance: 3 }), 0],
  [
    sum(constant(), product(matern12(options), rbf({ inputs: [1], lengthscale: 1.6 }))),
    1 + 2 * Math.exp(-1.5),
  ],
].map(([kernel, value]) => ({ type: kernel.toJSON().type, kernel, value }));

const points = fc.array(
  fc.tuple(...[0, 1].map(() => fc.integer({ min: -30, max: 30 }).map((n) => n / 10))),
  { minLength: 1, maxLength: 12 },
);

describe.each(kernels)("$type", ({ kernel, value }) => {
  test("matches its formula", () => expectClose(kernel.gram([a], [b]), value));

  test("is symmetric and positive semi-definite, with the diagonal that it states", () => {
    check(
      fc.property(points, (x) => {
        const gram = kernel.gram(x);
        expectClose(gram, T.transpose(gram));
        expectClose(kernel.diagonal(x), T.diagonal(gram));
        expect(T.logDet(T.addDiagonal(gram, 1e-9)).item()).toBeGreaterThan(-Infinity);
      }),
      15,
    );
  });

  test("has correct gradients, where points coincide too", () => {
    const x = T.tensor([a, b, a]);
    const loss = (params) => T.sum(T.sin(kernel.withParams(params).gram(x)));
    const slope = T.treeLeaves(T.grad(loss)(kernel.params())).reduce(
      (total, g) => total + T.sum(g).item(),
      0,
    );
    expectClose(
      slope,
      centralDifference((t) => loss(T.treeMap((leaf) => T.add(leaf, t), kernel.params()))),
      1e-7,
    );
    expect(
      T.grad((rows) => T.sum(kernel.gram(rows)))(x)
        .data()
        .every(Number.isFinite),
    ).toBe(true);
  });

  test("is the same after JSON", () => {
    const copy = kernelSchema.parse(JSON.parse(JSON.stringify(kernel)));
    expect([copy.gram([a, b]), copy.params()]).toEqual([kernel.gram([a, b]), kernel.params()]);
  });
});

test("Matérn uses Euclidean distance: the square's smallest eigenvalue is positive", () => {
  const gram = matern32().gram([
    [0, 0],
    [0, 0.3],
    [0.3, 0.3],
    [0.3, 0],
  ]);
  const alternating = T.tensor([1, -1, 1, -1]);
  expectClose(T.matmul(gram, alternating), T.mul(alternating, 0.0244), 5e-5);
});

test("a large offset does not erase distances", () => {
  expectClose(rbf().gram([[1700000000]], [[1700000001]]), Math.exp(-0.5));
  expectClose(rbf({ lengthscale: 0.7 }).gram([1700000000], [1700000001]), Math.exp(-0.5 / 0.49));
  expectClose(periodic({ period: 3 }).gram([1700000000], [1700000001]), Math.exp(-1.5));
});

test("what is given stays, and the rest comes from the data", () => {
  const scales = { center: [5, 6], spread: [2, 3], variance: 8 };
  const { kernels: parts } = sum(
    rbf({ lengthscale: 7 }),
    product(linear({ inputs: [1] }), periodic({ inputs: [0], period: 4 })),
  )
    .scaledTo(scales)
    .toJSON();
  expect(parts[0]).toEqual({ type: "rbf", variance: 4, lengthscale: 7 });
  expect(parts[1].kernels).toMatchObject([
    { variance: 4, lengthscale: [3], offset: [6] },
    { variance: 1, period: 4 },
  ]);
});

test("fixed hyperparameters, and a given period, are not offered for fitting", () => {
  expect(Object.keys(rbf({ fixed: ["variance"] }).params())).toEqual(["lengthscale"]);
  expect(Object.keys(periodic({ period: 1 }).params())).toEqual(["variance", "lengthscale"]);
  expect(Object.keys(periodic().params())).toContain("period");
});

test.each([
  [() => rbf({ lengthscale: -1 }), /option "lengthscale"/],
  [() => rbf({ lengthScale: 1 }), /unknown option "lengthScale"/],
  [() => rbf({ fixed: ["period"] }), /option "fixed.0"/],
  [() => rbf({ lengthscale: [1, 2] }).gram([[1, 2, 3]]), /2 values for 3 inputs/],
  [() => rbf({ inputs: [2] }).gram([[1, 2]]), /column 2/],
  [() => sum(), /option "kernels"/],
  [() => sum(rbf, rbf()), /function that was not called/],
])("bad option %# is named", (attempt, message) => {
  expect(attempt).toThrow(OptionError);
  expect(attempt).toThrow(message);
});

test("the cubic spline is the covariance of ReLU features that open away from 0", () => {
  const kernel = cubicSpline();
  expectClose(T.diagonal(kernel.gram([1, -2, 3, -3], [2, -1, -1, -3])), [5 / 6, 5 / 6, 0, 9]);
  expectClose(kernel.gram([[1, -2, 3]], [[2, -1, -1]]), 5 / 9);
  const x = T.tensor([[0.5], [2], [-1.5], [-3]]);
  const knots = T.linspace(0.0005, 2.9995, 3000);
  const features = T.concat(
    [x, T.neg(x)].map((side) => T.relu(T.sub(side, knots))),
    1,
  );
  expectClose(kernel.gram(x), T.div(T.gram(features), 1000), 1e-6);
  expectClose(kernel.diagonal(T.mul(x, -2)), T.mul(T.diagonal(kernel.gram(x)), 8));
});
