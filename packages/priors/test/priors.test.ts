import { categorical, gaussian } from "@fsvi/model";
import { fitScaling, standardize, unstandardize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import {
  boxContext,
  dataContext,
  gpPrior,
  logEvidence,
  mixedContext,
  multiscaleContext,
  periodic,
  pointsContext,
  rbf,
} from "../src";
import { contextSchema } from "../src/internal";

const key = T.randomKey(0);
const context = { key, monitor: { due: () => false, report: async () => {} } };

function problemOf(x, y, likelihood = gaussian()) {
  const inputs = fitScaling(x);
  const targets = fitScaling(y);
  const scaled = likelihood.task === "regression" ? standardize(y, targets) : y;
  return {
    x: standardize(x, inputs),
    y: scaled,
    inputs,
    targets,
    likelihood,
    latents: y.shape[1],
    standardize: true,
  };
}

test("evidence adds over columns, with shared or separate noise", () => {
  const gram = rbf().gram([0, 1]);
  const y = T.tensor([
    [1, 0.5],
    [-1, 2],
  ]);
  const one = (column, noise) => logEvidence(gram, T.slice(y, column, column + 1, 1), noise).item();
  // y = (1, −1) is an eigenvector, with eigenvalue 1.1 − k.
  const k = Math.exp(-0.5);
  expectClose(one(0, 0.1), -1 / (1.1 - k) - 0.5 * Math.log(1.21 - k * k) - Math.log(2 * Math.PI));
  expectClose(logEvidence(gram, y, 0.1), one(0, 0.1) + one(1, 0.1));
  expectClose(
    logEvidence(
      gram,
      y,
      T.tensor([
        [0.1, 0.7],
        [0.1, 0.7],
      ]),
    ),
    one(0, 0.1) + one(1, 0.7),
  );
});

test("fitting recovers the lengthscale of a draw, and ignores an idle input", async () => {
  const [inputKey, drawKey] = T.splitKey(key);
  const x = T.mul(T.randomUniform(inputKey, [150, 2]), 1000);
  const covariance = T.addDiagonal(rbf({ inputs: [0], lengthscale: 50, variance: 400 }).gram(x), 1);
  const { kernels } = await gpPrior(rbf()).fit(
    problemOf(x, T.matmul(T.cholesky(covariance), T.randomNormal(drawKey, [150, 1]))),
    context,
  );
  const {
    lengthscale: [active, idle],
  } = kernels[0].toJSON();
  expectClose(active, 50, 0.2);
  expect(idle).toBeGreaterThan(5000);
});

test("a prior is stated in the user's units and used in standardised ones", async () => {
  const problem = problemOf(
    T.tensor([[0], [3], [30]]),
    T.tensor([
      [0, 0],
      [10, 1],
      [20, 2],
    ]),
  );
  const prior = await gpPrior(periodic({ period: 3, variance: 50 }), { optimize: false }).fit(
    problem,
    context,
  );
  const variances = problem.targets.scale.toArray().map((scale) => Array(9).fill(50 / scale ** 2));
  expectClose(prior.covariance(problem.x), variances);
});

test("classes share one kernel, fitted to their labels", async () => {
  const x = T.reshape(T.linspace(0, 30, 60), [60, 1]);
  const labels = T.cast(T.floor(T.div(T.squeeze(x, 1), 10.01)), "int32");
  const { kernels } = await gpPrior(rbf({ lengthscale: 0.5 })).fit(
    problemOf(x, T.oneHot(labels, 3), categorical()),
    context,
  );
  expect(kernels).toHaveLength(1);
  expect(kernels[0].toJSON().lengthscale).toBeGreaterThan(2);
});

const data = problemOf(
  T.tensor([
    [10, 5],
    [20, 5],
    [12, 5],
  ]),
  T.zeros([3, 1]),
);
const drawn = (sampler, count) => unstandardize(sampler.bind(data)(key, count), data.inputs);
const bounds = (points) => [T.min(points, 0).toArray(), T.max(points, 0).toArray()];

test("a box covers the data and its margin, or the corners given in the user's units", () => {
  expectClose(
    bounds(drawn(boxContext(), 20_000)),
    [
      [5, 4.5],
      [25, 5.5],
    ],
    2e-3,
  );
  expectClose(
    bounds(drawn(boxContext({ lower: [-1, 2], upper: 3 }), 20_000)),
    [
      [-1, 2],
      [3, 3],
    ],
    2e-3,
  );
  expect(() => drawn(boxContext({ lower: 100 }), 1)).toThrow(/lower is above upper/);
  expect(() => drawn(boxContext({ lower: [1, 2, 3] }), 1)).toThrow(/3 values for 2 inputs/);
});

test("multiscale points lie at distances that are uniform in the logarithm", () => {
  // A constant column counts as having a deviation of 1, and in so many the noise has its size as its root mean square.
  const x = T.zeros([3, 2000]);
  const draw = multiscaleContext({ nearest: 0.01, farthest: 100 }).bind({ x });
  const sizes = T.sqrt(T.mean(T.square(draw(T.randomKey(0), 400)), 1)).toArray();
  const shares = [0.009, 0.1, 1, 10, 110].map((size) => sizes.filter((s) => s < size).length / 400);
  expectClose(shares, [0, 0.25, 0.5, 0.75, 1], 0.07, 1);
  expect(() => multiscaleContext({ nearest: 3 })).toThrow(/nearest cannot be above farthest/);
});

test("data and points are drawn from their pools", () => {
  const firsts = (points) =>
    new Set(points.toArray().map(([value]) => Math.round(value * 1e6) / 1e6));
  expect(firsts(drawn(dataContext(), 50))).toEqual(new Set([10, 20, 12]));
  expect(firsts(drawn(dataContext({ noise: 0.1 }), 50)).size).toBe(50);
  const pool = pointsContext({
    points: [
      [1, 2],
      [3, 4],
    ],
  });
  expectClose(drawn(pool, 2), [
    [1, 2],
    [3, 4],
  ]);
  expect(firsts(drawn(pool, 50))).toEqual(new Set([1, 3]));
  expect(() => drawn(pointsContext({ points: [1, 2] }), 1)).toThrow(
    /points has the shape \[2, 1\]/,
  );
});

test("a mixture gives each sampler its share, and survives JSON", () => {
  const mixed = mixedContext({
    samplers: [pointsContext({ points: [[-1, 0]] }), boxContext()],
    weights: [1, 3],
  });
  const points = drawn(contextSchema.parse(JSON.parse(JSON.stringify(mixed))), 8);
  expect(points.toArray().map(([value]) => value < 0)).toEqual([
    true,
    true,
    ...Array(6).fill(false),
  ]);
});
