import { check, expectClose } from "#testing";
import { adam, expectedLogLikelihood, gaussian, load, save } from "@fsvi/model";
import { runWorkSync } from "@fsvi/model/authoring";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { expect, test } from "vitest";
import { exactGp, sparseMarginals, svgp, swsgp, whitenedKl } from "../src";
import { initInducingPoints } from "../src/sparse/inducing";
import { predictWithSharedSet, predictWithRowSets } from "../src/sparse/local";
import { findNeighbors, mergeNeighborSets, topIndices } from "../src/sparse/neighbors";
import { solveOptimalWhitened } from "../src/sparse/svgp";
import oracle from "./fixtures/oracle.json";
import { asGiven, column, four, measureNll, plain } from "./support";

const sumDataFit = (marginals, y, noise) =>
  T.sum(
    expectedLogLikelihood(
      gaussian({ noiseVariance: noise }),
      { logNoise: T.tensor([Math.log(noise)]) },
      marginals,
      y,
    ),
  );
const x = column(...four.x);
const y = column(...four.y);

test(`the bound and the marginals agree with ${oracle.origin}`, () => {
  const { inducing, mean, root, elbo, latentMean, latentVariance } = oracle.sparse;
  const kernel = rbf({ variance: oracle.kernelVariance, lengthscale: oracle.lengthscales });
  const q = { points: T.tensor(inducing), mean: column(...mean), root: T.tensor([root]) };
  const at = (rows) => {
    const marginals = sparseMarginals(kernel, q, T.tensor(rows), 1e-3);
    return { ...marginals, variance: T.add(marginals.variance, 1e-4) };
  };
  expectClose(
    [at(oracle.xTest).mean.toArray(), at(oracle.xTest).variance.toArray()],
    [latentMean, latentVariance],
    1e-8,
  );
  expectClose(
    T.sub(sumDataFit(at(oracle.x), column(...oracle.y), oracle.noiseVariance), whitenedKl(q)),
    elbo,
    1e-6,
    1e-6,
  );
});

test.each([
  [four.x, -4.059725],
  [[-0.5, 1], -12.378322],
])("the best bound with the points %j is %d", (points, expected) => {
  const q = runWorkSync(
    solveOptimalWhitened(plain(), column(...points), 0, { x, y }, T.tensor([0.1])),
  );
  expectClose(
    T.sub(sumDataFit(sparseMarginals(plain(), q, x, 0), y, 0.1), whitenedKl(q)),
    expected,
    1e-7,
  );
});

test("with a point at every row it is the exact Gaussian process", async () => {
  const options = { ...asGiven, kernel: rbf(), likelihood: gaussian({ noiseVariance: 0.1 }) };
  const [p, q] = await Promise.all(
    [exactGp(options), svgp({ ...options, optimizePoints: false, steps: 1, jitter: 1e-12 })].map(
      async (m) => (await m.fit(four)).predict([1, 3]),
    ),
  );
  expectClose([q.mean, q.variance], [p.mean, p.variance], 1e-9);
});

const q = {
  points: column(-1.2, 0.1, 1.6),
  mean: column(0.4, -0.2, 0.9),
  spread: T.tensor([
    [
      [0.5, 0, 0],
      [0.2, 0.4, 0],
      [-0.3, 0.1, 0.6],
    ],
  ]),
};
const predictLocally = (inducing, neighbors) =>
  predictWithRowSets(
    plain(),
    inducing,
    findNeighbors(plain(), inducing.points, x, neighbors),
    x,
    0,
  );

test("two neighbours give what they do by hand, and all three the plain bound", () => {
  const two = predictLocally(q, 2);
  expectClose(
    [two.mean.toArray(), two.variance.toArray()],
    [0.335075, -0.163646, 0.081129, 0.905198, 0.261785, 0.206747, 0.244719, 0.572633],
    1e-6,
  );
  expectClose(
    [T.mean(two.kl).item(), T.sub(sumDataFit(two, y, 0.1), T.mean(two.kl)).item()],
    [0.975729, -6.751418],
    1e-6,
  );
  for (const all of [predictLocally(q, 3), predictWithSharedSet(plain(), q, T.arange(3), x, 0)])
    expectClose(
      [T.mean(all.kl).item(), T.sub(sumDataFit(all, y, 0.1), T.mean(all.kl)).item()],
      [1.712514, -7.527365],
      1e-6,
    );
});

test.each([1, 2, 3])("the prior is unchanged by %d neighbours", (neighbors) => {
  const { mean, variance, kl } = predictLocally(
    { ...q, mean: T.zeros([3, 1]), spread: T.expandDims(T.cholesky(plain().gram(q.points)), 0) },
    neighbors,
  );
  expectClose(
    [mean, variance, kl].map((t) => t.toArray()),
    [0, 1, 0].map((value) => Array(4).fill(value)),
  );
});

test.each(["full", "diagonal"])(
  "with a %s covariance each divergence counts a quarter, so four lone rows have the variance 1/41",
  async (covariance) => {
    const options = {
      ...asGiven,
      kernel: rbf(),
      likelihood: gaussian({ noiseVariance: 0.1 }),
      neighbors: 1,
      optimizePoints: false,
      jitter: 1e-9,
      start: "prior",
      scaleKl: false,
      covariance,
      steps: 1500,
      optimizer: adam({ learningRate: 0.03 }),
    };
    const far = [0, 100, 200, 300];
    const posterior = await swsgp(options).fit({ x: far, y: four.y });
    expectClose(
      [posterior.predict(far).mean, posterior.predict(far).epistemicVariance],
      [four.y.map((v) => (40 * v) / 41), Array(4).fill(1 / 41)],
      2e-4,
    );
    const draws = T.tensor(posterior.sampleFunctions([0, 50], { count: 4000 }));
    expectClose(T.mean(T.square(T.sub(draws, T.tensor([20 / 41, 0]))), 0), [1 / 41, 1], 0.12, 0);
  },
);

test.each([
  ["full", "svgp"],
  ["full", "prior"],
  ["diagonal", "prior"],
])(
  "with a %s covariance from %s, scaled divergences give four lone rows the exact posterior",
  async (covariance, start) => {
    const far = [0, 100, 200, 300];
    const posterior = await swsgp({
      ...asGiven,
      kernel: rbf(),
      likelihood: gaussian({ noiseVariance: 0.1 }),
      neighbors: 1,
      optimizePoints: false,
      jitter: 1e-9,
      covariance,
      start,
      steps: 1500,
      optimizer: adam({ learningRate: 0.03 }),
    }).fit({ x: far, y: four.y });
    const { mean, epistemicVariance } = posterior.predict(far);
    const exactMean = four.y.map((v) => (10 * v) / 11);
    expectClose([mean, epistemicVariance], [exactMean, Array(4).fill(1 / 11)], 2e-4);
  },
);

test("a diagonal covariance cannot start from svgp", async () => {
  const method = swsgp({ covariance: "diagonal", start: "svgp" });
  await expect(method.fit(four)).rejects.toThrow(/needs a full covariance/);
});

test("by default swsgp is near the exact Gaussian process on a plane of many inputs", async () => {
  const [data, heldOut] = [1, 2].map((seed) => {
    const [inputKey, noiseKey] = T.splitKey(T.randomKey(seed));
    const rows = T.randomNormal(inputKey, [300, 24]);
    const noise = T.mul(T.randomNormal(noiseKey, [300]), 0.3);
    return { x: rows, y: T.add(T.sum(rows, 1), noise).toArray() };
  });
  const exact = await exactGp().fit(data);
  const posterior = load(save(await swsgp().fit(data)), { methods: [swsgp] });
  expect(measureNll(posterior, heldOut)).toBeLessThan(measureNll(exact, heldOut) + 0.2);
});

test("the largest scores come in order, with ties to the earlier", () =>
  check(
    fc.property(
      fc.array(fc.integer({ min: -3, max: 3 }), { minLength: 3, maxLength: 8 }),
      (scores) => {
        const order = scores.map((_, i) => i).sort((a, b) => scores[b] - scores[a]);
        expect(topIndices(T.tensor([scores]), 3).toArray()).toEqual([order.slice(0, 3)]);
      },
    ),
  ));

test("a batch's set takes every nearest point before any second nearest", () => {
  expect(
    mergeNeighborSets(
      T.tensor(
        [
          [5, 1],
          [3, 5],
          [5, 0],
        ],
        { dtype: "int32" },
      ),
      7,
      3,
    ).toArray(),
  ).toEqual([3, 5, 0]);
});

test("inducing points settle on clusters", () => {
  const rows = column(
    ...Array.from({ length: 40 }, (_, i) => (i % 2 ? 10 : 0) + (i % 4 < 2 ? 1 : -1)),
  );
  expect(initInducingPoints(rows, 2, T.randomKey(0)).toArray().flat().sort()).toEqual([0, 10]);
});

test("training a batch on one shared set learns a curve too", async () => {
  const rows = T.linspace(0, 20, 400).toArray();
  const posterior = await swsgp({
    inducingPoints: 30,
    neighbors: 4,
    sharedPoints: 16,
    batchSize: 4,
    steps: 3000,
    optimizePoints: false,
  }).fit({ x: rows, y: rows.map((t, i) => Math.sin(t) + 0.1 * Math.sin(i * i)) });
  expectClose(posterior.predict([3, 11]).mean, [Math.sin(3), Math.sin(11)], 0.1);
});
