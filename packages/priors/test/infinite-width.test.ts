import { centralDifference, expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import { test } from "vitest";
import * as priors from "../src";
import { kernelSchema } from "../src/internal";

const { nngpKernel, ntkKernel } = priors;
const across = (kernel, b = [0, 1]) => kernel.gram([[1, 0]], [b]);
const key = T.randomKey(0);

test("the kernels are as by hand", () => {
  const relu = { biasVariance: 0 };
  expectClose(
    [1, 2].map((depth) => across(nngpKernel({ ...relu, depth })).item()),
    [1 / Math.PI, 0.49373109],
    1e-8,
  );
  expectClose(across(ntkKernel(relu)), 0.68570864, 1e-8);
  expectClose(across(nngpKernel({ depth: 1 })), 0.48314116, 1e-8);
  expectClose(
    nngpKernel({ ...relu, depth: 16 }).diagonal([
      [1, 0],
      [0, 0],
    ]),
    [1, 0],
  );
  const erf = { activation: "erf", depth: 1 };
  expectClose(
    [nngpKernel(erf), ntkKernel(erf)].map((kernel) => across(kernel, [1, 1]).item()),
    [0.81196366, 1.62274324],
    1e-8,
  );
});

test.each([
  ["relu", T.relu],
  ["erf", T.erf],
])("a wide %s layer has the kernel's covariance", (activation, apply) => {
  const x = T.tensor([
    [1, -2],
    [0.5, 1],
  ]);
  const width = 400_000;
  const hidden = apply(
    T.add(
      T.matmul(x, T.randomNormal(key, [2, width])),
      T.mul(T.randomNormal(T.randomKey(1), [width]), 0.3),
    ),
  );
  expectClose(
    T.div(T.gram(hidden), width),
    nngpKernel({ activation, depth: 1, readout: "plain" }).gram(x),
    0.015,
  );
});

test.each([nngpKernel, ntkKernel])(
  "one pixel under a filter of 1 is the dense kernel, and survives JSON (%#)",
  (make) => {
    const x = T.randomNormal(key, [3, 2]);
    const kernel = kernelSchema.parse(make({ image: [1, 1, 2], filter: 1, depth: 3 }).toJSON());
    expectClose(kernel.gram(x), make({ depth: 3 }).gram(x), 1e-7);
    expectClose(kernel.diagonal(x), T.diagonal(kernel.gram(x)), 1e-7);
  },
);

test("a filter counts its padding as 0", () => {
  expectClose(
    nngpKernel({ image: [2, 2, 1], depth: 1, biasVariance: 0 }).diagonal([[1, 1, 1, 1]]),
    8 / 9,
  );
});

test("the kernel has a gradient in its lengthscales, even on its diagonal", () => {
  const x = T.randomNormal(key, [4, 2]);
  const total = (logs) => T.sum(nngpKernel().withParams({ lengthscale: logs }).gram(x));
  expectClose(
    T.grad(total)(T.zeros([2])).data()[0],
    centralDifference((h) => total(T.tensor([h, 0]))),
    1e-6,
  );
});

test.each([
  ...["rbf", "matern12", "matern32", "matern52", "rationalQuadratic", "linear"].map((name) =>
    priors[name]({ variance: 1.5, lengthscale: [0.8, 2] }),
  ),
  priors.sum(
    priors.constant(),
    priors.product(priors.periodic({ period: 3 }), priors.rbf({ inputs: [1] })),
  ),
])("random features have their kernel's covariance (%#)", (kernel) => {
  const x = T.tensor([
    [0, 0.5],
    [0.6, -1],
    [1, 1],
  ]);
  expectClose(T.div(T.gram(kernel.features(x, 100_000, key)), 100_000), kernel.gram(x), 0.025);
});
