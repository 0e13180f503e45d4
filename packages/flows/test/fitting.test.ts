import { expectClose } from "#testing";
import { adam, gaussian, map, mlp } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  affineCoupling,
  affineFlow,
  composeFlows,
  fitFlowToDensity,
  fitFlowToSamples,
  flowBound,
  radialFlow,
  refine,
  splineCoupling,
} from "../src";
import { logJoint } from "../src/refinement";

test("over the exact posterior, the bound is the evidence at every draw", () => {
  const x = T.tensor([
    [1, 0],
    [1, 1],
    [1, 2],
  ]);
  const y = T.tensor([1, 2, 2]);
  const { factor, solve } = T.factorize(
    T.tensor([
      [14, 12],
      [12, 22],
    ]),
  );
  const e = T.randomNormal(T.randomKey(0), [2, 5]);
  const draws = T.add(
    solve(T.tensor([20, 24])),
    T.transpose(T.solveTriangular(factor, e, { transpose: true })),
  );
  const logBase = T.sub(
    T.mul(T.sum(T.square(e), 0), -0.5),
    Math.log((2 * Math.PI) / Math.sqrt(164)),
  );
  const joint = (w) =>
    T.sub(
      T.sub(T.mul(T.sum(T.square(T.sub(T.matmul(x, w), y))), -2), T.sum(T.square(w))),
      1.5 * Math.log(Math.PI / 2) + Math.log(Math.PI),
    );
  const bijection = radialFlow().build(2);
  expectClose(
    T.sub(flowBound(bijection, bijection.init(T.randomKey(1)), draws, joint), logBase),
    Array(5).fill(-4.24147716),
    1e-8,
  );
});

test("batches scale the likelihood alone", () => {
  const [f, y, vector] = [[6, 1], [6, 1], [3]].map((shape, i) =>
    T.randomNormal(T.randomKey(i), shape),
  );
  const on = (from, to) =>
    logJoint(
      { likelihood: gaussian(), likelihoodParams: { logNoise: T.zeros([1]) } },
      2,
      vector,
      T.slice(f, from, to),
      { y: T.slice(y, from, to), weights: T.full([to - from], 1 / (to - from)), total: 6 },
    ).item();
  expectClose((on(0, 2) + on(2, 4) + on(4, 6)) / 3, on(0, 6));
  expectClose(
    on(0, 6),
    -T.sum(T.square(T.sub(f, y))).item() / 2 -
      3 * Math.log(2 * Math.PI) -
      T.sum(T.square(vector)).item(),
    1e-7,
  );
});

test("radial layers bring a Laplace approximation near a skewed posterior", async () => {
  const joint = (w) =>
    T.sub(
      T.sum(T.sub(T.mul(T.softplus(T.neg(w)), -3), T.div(T.square(w), 50))),
      Math.log(50 * Math.PI) / 2,
    );
  const fitted = await fitFlowToDensity(joint, {
    dimension: 1,
    flow: radialFlow(),
    base: { mean: 3.13287, deviation: Math.sqrt(6.24687) },
    steps: 4000,
    optimizer: adam({ learningRate: 0.05 }),
  });
  expect(fitted.elbo).toBeGreaterThan(-1.05);
  expect(fitted.elbo).toBeLessThan(-0.9486);
  expectClose(T.mean(fitted.sample({ count: 10_000 })), 4.7644, 0.06);
});

test("couplings fit a banana, and find its normalising constant", async () => {
  const banana = (x) => {
    const [a, b] = T.unstack(x);
    return T.mul(T.add(T.square(a), T.square(T.div(T.sub(b, T.square(a)), 0.5))), -0.5);
  };
  const fitted = await fitFlowToDensity(banana, {
    dimension: 2,
    flow: composeFlows(affineCoupling({ layers: 1 }), affineFlow()),
    steps: 1000,
  });
  expectClose(fitted.elbo, Math.log(Math.PI), 0.02);
  expectClose(fitted.logProb([[1, 1]]), -0.5 - Math.log(Math.PI), 0.05);
});

test("splines learn two modes from samples, in the samples' units", async () => {
  const x = T.randomNormal(T.randomKey(0), [2000])
    .toArray()
    .map((e, i) => 1000 + 10 * e + (i % 2 ? 40 : -40));
  const fitted = await fitFlowToSamples(x, {
    flow: splineCoupling({ layers: 2, hidden: [], bins: 12, bound: 2.5 }),
    steps: 600,
    optimizer: adam({ learningRate: 0.02 }),
  });
  const [low, between, high] = fitted.logProb([960, 1000, 1040]).toArray();
  expectClose([low, high], Array(2).fill(-Math.log(20 * Math.sqrt(2 * Math.PI))), 0.05);
  expect(between).toBeLessThan(low - 3);
  expectClose(T.mean(T.less(fitted.sample({ count: 4000 }), 1000)), 0.5, 0.04);
});

test("what cannot be fitted is named", async () => {
  await expect(
    fitFlowToSamples([
      [1, 2],
      [3, 2],
    ]),
  ).rejects.toThrow(/Column 1 of samples never varies/);
  await expect(fitFlowToDensity((x) => x, { dimension: 2 })).rejects.toThrow(/must be a scalar/);
  await expect(
    fitFlowToDensity((x) => T.sum(T.log(x)), { dimension: 2, flow: affineFlow() }),
  ).rejects.toMatchObject({ name: "DivergenceError", step: 1 });
  const data = { x: [0, 1], y: [0, 1] };
  await expect(
    refine(await map({ network: mlp({ hidden: [] }), steps: 1 }).fit(data), data),
  ).rejects.toThrow(/Gaussian weights.*one of map/);
});
