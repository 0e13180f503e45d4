import { adam, gaussian, mlp } from "@fsvi/model";
import {
  boxContext,
  constant,
  gpPrior,
  logEvidence,
  piecewiseConstantPrior,
  rbf,
} from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { drawNetwork } from "../src/mean-field/distribution";
import { fbnn, gfsvi, regularizedKl, steinScore } from "../src";
import { gaussianKl } from "../src/divergences/gaussian";
import { klSurrogate } from "../src/divergences/kl-surrogate";
import { stackDraws } from "../src/common/tensors";
import { column, key, line, lineQ } from "./support";

const normal = (seed, shape) => T.randomNormal(T.randomKey(seed), shape);

test("the Stein score of two samples is the one worked by hand", () => {
  expectClose(
    steinScore(column([1, -1]), { bandwidth: T.tensor([2]), share: 1 }),
    [-0.770747, 0.770747],
    1e-6,
  );
});

test("it follows an affine map of each coordinate, and is the same at the samples given anew", () =>
  check(
    fc.property(fc.nat(1000), fc.double({ min: 0.1, max: 10, noNaN: true }), (seed, a) => {
      const z = normal(seed, [12, 2]);
      const scales = T.tensor([a, -3]);
      expectClose(T.mul(steinScore(T.add(T.mul(z, scales), 7)), scales), steinScore(z), 1e-9);
      const bandwidth = T.tensor([1, 2]);
      expectClose(
        steinScore(z, { bandwidth, at: T.slice(z, 0, 3) }),
        T.slice(steinScore(z, { bandwidth }), 0, 3),
        1e-10,
      );
    }),
    10,
  ));

test.each([
  [1, -0.97],
  [25, -0.79],
])("on a standard normal in %i dimensions its slope is %d", (size, expected) => {
  const slopeOf = T.jit((z) => T.div(T.sum(T.mul(steinScore(z), z)), T.sum(T.square(z))));
  const slopes = T.stack(
    Array.from({ length: 20 }, (_, seed) => slopeOf(normal(seed, [100, size]))),
  );
  const error = Math.sqrt(T.mean(T.square(T.sub(slopes, T.mean(slopes)))).item() / 19);
  expectClose(T.mean(slopes), expected, 0.005 + 4 * error);
});

test("with the exact score, the surrogate has the gradient of the Gaussian divergence, in the points too", () => {
  const gamma = 0.3;
  const count = 200_000;
  const prior = { covariance: (x) => T.expandDims(rbf().gram(x), 0) };
  const at = { q: lineQ, x: column([-1, 0.2, 1]) };
  const features = T.concat([at.x, T.ones([3, 1])], 1);
  const { solve } = T.factorize(
    T.addDiagonal(T.gram(T.mul(features, T.tensor([0.5, 0.2]))), gamma ** 2),
  );
  const exactScore = (z) =>
    T.neg(T.transpose(solve(T.transpose(T.sub(z, T.matmul(features, T.tensor([0.5, -1])))))));
  const [drawKey, noiseKey] = T.splitKey(key);
  const estimated = T.grad(({ q, x }) =>
    klSurrogate(
      stackDraws((k) => drawNetwork(line, q, x, k), count, drawKey),
      x,
      prior,
      gamma,
      noiseKey,
      exactScore,
    ),
  )(at);
  const exact = T.grad(({ q, x }) =>
    regularizedKl(line, q, x, prior.covariance(x), gamma ** 2 / 3),
  )(at);
  // A draw's gradient has a deviation of up to about 4.
  expectClose(
    T.treeLeaves(estimated).map((g) => g.toArray()),
    T.treeLeaves(exact).map((g) => g.toArray()),
    (4 * 4) / Math.sqrt(count),
  );
});

test.each([
  ["batch", 4 / 5],
  [1, 16 / 17],
])("with klWeight %s a constant's mean is %d", async (klWeight, expected) => {
  const method = fbnn({
    network: mlp({ hidden: [] }),
    prior: gpPrior(constant(), { optimize: false }),
    context: boxContext({ lower: 0, upper: 0 }),
    likelihood: gaussian({ noiseVariance: 1 }),
    optimizer: adam({ learningRate: 0.02 }),
    ...{
      klWeight,
      batchSize: 4,
      contextPoints: 1,
      steps: 2000,
      validationFraction: 0,
      standardize: false,
      trainingSamples: 30,
      predictiveSamples: 1000,
    },
  });
  const { mean, epistemicVariance } = (
    await method.fit({ x: Array(16).fill(0), y: Array(16).fill(1) })
  ).predict([0]);
  expectClose(mean, [expected], 0.02);
  // The estimated score finds too little entropy, never too much.
  expect(epistemicVariance[0]).toBeLessThan(1.2 * (1 - expected));
});

test("at the exact posterior the bound is the evidence, whatever points are added", () => {
  const all = column([0, 1, -0.7, 2.5]);
  const y = T.tensor([1, -1]);
  const k = rbf().gram(all);
  const cross = rbf().gram(all, T.slice(all, 0, 2));
  const { solve } = T.factorize(T.addDiagonal(T.slice(cross, 0, 2), 0.25));
  const mean = T.matmul(cross, solve(y));
  const covariance = T.sub(k, T.matmul(cross, solve(T.transpose(cross))));
  const fit = T.sum(
    T.add(T.square(T.sub(y, T.slice(mean, 0, 2))), T.slice(T.diagonal(covariance), 0, 2)),
  ).item();
  const kl = gaussianKl(
    { mean: T.expandDims(mean, 0), covariance: T.expandDims(covariance, 0) },
    { mean: T.zeros([1, 4]), covariance: T.expandDims(k, 0) },
    0,
  );
  expectClose(
    -Math.log(Math.PI / 2) - 2 * fit - kl.item(),
    logEvidence(T.slice(cross, 0, 2), T.expandDims(y, 1), 0.25),
    1e-10,
  );
});

const ends = {
  x: [0, 0.05, 0.1, 0.15, 0.85, 0.9, 0.95, 1],
  y: [0.2, 0.2, 0.2, 0.2, 0.8, 0.8, 0.8, 0.8],
};

test.each([
  ["an implicit prior", { prior: piecewiseConstantPrior() }],
  [
    "adversarial points",
    {
      prior: gpPrior(rbf({ variance: 0.1, lengthscale: 0.2 }), { optimize: false }),
      adversarial: true,
      annealing: 0.2,
    },
  ],
])("%s leaves uncertainty in a gap", async (_, options) => {
  const common = {
    network: mlp({ hidden: [16, 16], activation: "tanh" }),
    likelihood: gaussian({ noiseVariance: 4e-4 }),
    context: boxContext({ margin: 0 }),
    steps: 2500,
    trainingSamples: 20,
  };
  const { mean, epistemicVariance } = (await fbnn({ ...common, ...options }).fit(ends)).predict([
    0.1, 0.5, 0.9,
  ]);
  expectClose([mean[0], mean[2]], [0.2, 0.8], 0.05);
  expect(epistemicVariance[1]).toBeGreaterThan(10 * epistemicVariance[0]);
});

test("a prior that does not suit is named", async () => {
  expect(() => gfsvi({ prior: piecewiseConstantPrior() })).toThrow(
    /needs a Gaussian prior.*suits fbnn/,
  );
  expect(() => fbnn({ prior: "dirichlet" })).toThrow(/expected a prior \(gp, /);
  await expect(fbnn({ prior: "network", adversarial: true }).fit(ends)).rejects.toThrow(
    /needs a Gaussian prior/,
  );
});
