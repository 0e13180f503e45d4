import { gaussian, mlp } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import {
  featurePrior,
  gpPrior,
  helmholtzPrior,
  implicitPrior,
  piecewiseConstantPrior,
  piecewiseLinearPrior,
  rbf,
  rotatedContext,
} from "../src";

const scaling = (size, center = 0, scale = 1) => ({
  center: T.full([size], center),
  scale: T.full([size], scale),
});
const problemOf = (columns, latents, rest) => ({
  x: T.randomNormal(T.randomKey(1), [20, columns]),
  y: T.randomNormal(T.randomKey(2), [20, latents]),
  inputShape: [columns],
  inputs: scaling(columns),
  targets: scaling(latents),
  likelihood: gaussian(),
  standardize: false,
  latents,
  ...rest,
});
const context = {
  key: T.randomKey(0),
  monitor: { report: async () => {} },
  architecture: mlp({ hidden: [5] }).build([2], 2),
};
const COUNT = 20_000;
const drawn = async (prior, problem, x, count = COUNT) =>
  (await prior.fit(problem, context)).sample(T.tensor(x), count, context.key);

test("the piecewise-constant prior changes at the rate asked for, between uniform levels", async () => {
  const [left, right] = T.unstack(
    T.squeeze(
      await drawn(piecewiseConstantPrior({ domain: [0, 10], range: [2, 4] }), problemOf(1, 1), [
        [2],
        [5],
      ]),
      2,
    ),
    1,
  );
  const moments = [
    T.mean(T.less(T.abs(T.sub(left, right)), 1e-12)),
    T.mean(right),
    T.mean(T.square(T.sub(right, 3))),
  ];
  expectClose(T.stack(moments), [Math.exp(-0.9), 3, 1 / 3], (4 * 0.6) / Math.sqrt(COUNT));
});

test("the piecewise-linear prior is straight between changes, and ends at 0", async () => {
  const [a, b, c, end] = T.unstack(
    T.squeeze(await drawn(piecewiseLinearPrior(), problemOf(1, 1), [[0.2], [0.3], [0.4], [1]]), 2),
    1,
  );
  expectClose(
    T.mean(T.less(T.abs(T.sub(T.add(a, c), T.mul(b, 2))), 1e-12)),
    Math.exp(-0.6),
    (4 * 0.5) / Math.sqrt(COUNT),
  );
  expectClose(T.max(T.abs(end)), 0);
});

test("your own sampler works in your units, and a wrong shape is named", async () => {
  const problem = problemOf(1, 1, { inputs: scaling(1, 10, 2), targets: scaling(1, 100, 4) });
  expectClose(
    await drawn(
      implicitPrior((x) => T.mul(T.squeeze(x, 1), 10)),
      problem,
      [[1]],
      1,
    ),
    [5],
  );
  await expect(
    drawn(
      implicitPrior(() => T.ones([3])),
      problem,
      [[1]],
    ),
  ).rejects.toThrow(/gave \[3\] at 1 rows/);
});

test.each([gpPrior(rbf(), { optimize: false }), featurePrior(), helmholtzPrior()])(
  "a Gaussian prior's draws have its covariance (%#)",
  async (prior) => {
    const x = [
      [0, 0],
      [0.5, -0.3],
      [1, 1],
    ];
    const blocks = T.unstack((await prior.fit(problemOf(2, 2), context)).covariance(T.tensor(x)));
    const side = blocks[0].shape[0];
    const draws = T.reshape(T.moveAxis(await drawn(prior, problemOf(2, 2), x), 2, 1), [COUNT, 6]);
    const second = T.slice(draws, 6 - side, 6, 1);
    expectClose(
      T.div(T.gram(T.transpose(second)), COUNT),
      blocks.at(-1),
      4 * Math.sqrt(2 / COUNT),
      T.max(blocks.at(-1)).item(),
    );
  },
);

test("a flow from a stream function alone has no divergence", async () => {
  const prior = await helmholtzPrior({
    potential: { variance: 1e-30 },
    stream: { variance: 4, lengthscale: 2 },
    optimize: false,
  }).fit(problemOf(2, 2), context);
  const h = 1e-3;
  const covariance = T.squeeze(
    prior.covariance(
      T.tensor([
        [h, 0],
        [-h, 0],
        [0, h],
        [0, -h],
      ]),
    ),
    0,
  );
  const varianceOf = (stencil) =>
    T.matmul(T.tensor(stencil), T.matmul(covariance, T.tensor(stencil))).item() / (2 * h) ** 2;
  // The divergence, the curl, whose variance is 8 σ² / ℓ⁴, and a component, with σ² / ℓ².
  expectClose(
    [
      varianceOf([1, -1, 0, 0, 0, 0, 1, -1]),
      varianceOf([0, 0, -1, 1, 1, -1, 0, 0]),
      covariance.data()[0],
    ],
    [0, 2, 1],
    1e-5,
  );
});

test("the rotated context turns images anticlockwise", () => {
  const x = T.tensor([1, 2, 3, 4], { shape: [1, 2, 2, 1] });
  const images = rotatedContext({ angles: [90, 180, -90] }).bind({ x })(context.key, 40);
  expect(new Set(T.reshape(images, [40, 4]).toArray().map(String))).toEqual(
    new Set(["2,4,1,3", "4,3,2,1", "3,1,4,2"]),
  );
  expect(() => rotatedContext({ angles: [45] })).toThrow(/multiple of 90/);
});
