import { bars, check, expectClose } from "#testing";
import { affineFlow } from "@fsvi/flows";
import { expectedLogLikelihood, gaussian, lbfgs, load, save } from "@fsvi/model";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { dvip, flowVip, rfDgp, sparseMarginals, vip, whitenedKl } from "../src";
import { createGaussianPriors } from "../src/deep/gaussian-units";
import { sampleLayer, predictLayer, centerDraws } from "../src/deep/implicit-layer";
import { implicitProcess } from "../src/deep/implicit-stack";
import { featureMap, randomFeatureProcess } from "../src/deep/random-features";
import deepGp from "./fixtures/deep-gp-1.json";
import { column, four } from "./support";

const key = T.randomKey(0);
const sumDataFit = (marginals, y, noise) =>
  T.sum(
    expectedLogLikelihood(
      gaussian({ noiseVariance: noise }),
      { logNoise: T.tensor([Math.log(noise)]) },
      marginals,
      y,
    ),
  );
const mapKeys = (f, count) => T.jit(T.vmap(f))(T.splitKeys(key, count));

describe("implicit processes", () => {
  const draws = T.tensor([
    [
      [1, 2, 0],
      [0, 1, 1],
      [2, 0, 2],
    ],
  ]);
  const priors = { functions: (_, x) => T.gather(draws, T.cast(T.squeeze(x, 1), "int32"), 2) };
  const x = column(0, 1, 2);

  test("the surrogate is centred, and divides by S", () => {
    const { center, features } = centerDraws(draws);
    expectClose(
      [center.toArray(), T.mul(T.gram(features), 3).toArray()],
      [1, 1, 1, 2, -1, 1, -1, 2, -2, 1, -2, 2],
    );
  });

  test("the best bound is the surrogate's evidence", async () => {
    const loss = (q) =>
      T.sub(whitenedKl(q), sumDataFit(predictLayer(priors, q, x), column(1.5, 0, 1), 0.5));
    const { params, trace } = await lbfgs(
      loss,
      { mean: T.zeros([1, 3, 1]), root: T.expandDims(T.eye(3), 0) },
      { gradientTolerance: 1e-9 },
    );
    expectClose(
      [params.mean.toArray(), -trace.at(-1)],
      [-0.251022, -0.175715, 0.426737, -3.420318],
      2e-6,
    );
  });

  test("with inducing points, the prior is kept and draws have the marginals", () => {
    const q = { points: column(0), mean: T.zeros([1, 1, 1]), root: T.ones([1, 1, 1]) };
    expectClose(predictLayer(priors, q, x).variance, [2 / 3, 2 / 3, 2 / 3], 1e-5);
    const narrow = { ...q, root: T.full([1, 1, 1], 0.5) };
    const f = mapKeys(
      (k) =>
        sampleLayer(priors, narrow, x, T.randomNormal(T.foldIn(k, 0), [1, 1, 1]), T.foldIn(k, 1)),
      20_000,
    );
    expectClose(
      T.mean(T.square(T.sub(f, 1)), 0),
      predictLayer(priors, narrow, x).variance,
      0.04,
      0,
    );
  });

  const buildStack = (options) =>
    implicitProcess.build(
      implicitProcess.designSchema.parse({
        prior: "network",
        functions: 5,
        optimizePrior: true,
        ...options,
      }),
      [1],
      1,
      key,
    );

  test("inner layers with no prior and no noise pass their input on", () => {
    const stack = buildStack({ layers: 3 });
    const silent = (layer) => ({
      ...layer,
      prior: layer.prior.map((pair) =>
        pair.map((p) => ({ ...p, logDeviation: T.sub(p.logDeviation, 100) })),
      ),
    });
    const { layers, logNoises } = stack.init(key, x);
    const params = {
      layers: [silent(layers[0]), silent(layers[1]), layers[2]],
      logNoises: logNoises.map((logNoise) => T.sub(logNoise, 100)),
    };
    const moved = { ...params, layers: params.layers.with(2, silent(layers[2])) };
    const at = (rows) => stack.forward(params, rows, key, true).variance;
    expectClose(
      at(x),
      [0, 1, 2].map((t) =>
        stack.forward(params, column(t), T.randomKey(t + 1), true).variance.item(),
      ),
    );
    expect(new Set(at(x).data()).size).toBe(3);
    expectClose(stack.forward(moved, x, key, true).mean, [0, 0, 0]);
  });

  test("a flow's KL divergence is that of the Gaussian which it makes", () => {
    const stack = buildStack({ flow: affineFlow() });
    const params = {
      ...stack.init(key, x),
      flow: [{ shift: T.full([5], 0.3), logScale: T.full([5], -0.5) }],
    };
    const exact = whitenedKl({ mean: T.full([5], 0.3), root: T.mul(T.eye(5), Math.exp(-0.5)) });
    expectClose(T.mean(mapKeys((k) => stack.forward(params, x, k, true).kl, 20_000)), exact, 0.04);
  });
});

test.each([
  ["vip", vip],
  ["flow-vip", flowVip],
])("by default %s fits a sharp function of a few of its inputs", async (_, factory) => {
  const [data, heldOut] = [1, 2].map((seed) => {
    const x = T.randomUniform(T.randomKey(seed), [400, 8]).toArray();
    return { x, y: x.map(([a, b, c], i) => Math.sin(5 * a) + 2 * b * c + 0.05 * Math.sin(i * i)) };
  });
  const { mean } = (await factory({ steps: 3000 }).fit(data)).predict(heldOut.x);
  const squaredErrors = T.square(T.sub(T.tensor(mean), T.tensor(heldOut.y)));
  expect(Math.sqrt(T.mean(squaredErrors).item())).toBeLessThan(0.1);
});

describe("deep Gaussian processes", () => {
  const x = column(...four.x);
  const priors = createGaussianPriors(1, 1);
  const points = column(-0.5, 1);

  test("a unit's best bound is the collapsed bound of a sparse Gaussian process", async () => {
    function loss(q) {
      const marginals = predictLayer(priors, { ...q, points, prior: priors.init() }, x);
      return T.sub(whitenedKl(q), sumDataFit(marginals, column(...four.y), 0.1));
    }
    const start = { mean: T.zeros([1, 2, 1]), root: T.expandDims(T.eye(2), 0) };
    const { params, trace } = await lbfgs(loss, start, { gradientTolerance: 1e-9 });
    expectClose([params.mean.toArray(), -trace.at(-1)], [0.001147, 0.446234, -12.378322], 1e-5);
  });

  test("the units have the marginals of svgp, under any kernel", () => {
    const logScale = fc.double({ min: -1, max: 1, noNaN: true });
    const mean = T.randomNormal(key, [3, 2, 1]);
    const root = T.randomNormal(T.randomKey(1), [3, 2, 2]);
    check(
      fc.property(logScale, logScale, (logLengthscale, logDeviation) => {
        const prior = {
          logLengthscale: T.full([1, 1, 1], logLengthscale),
          logDeviation: T.full([1, 1, 1], logDeviation),
        };
        const variance = Math.exp(2 * logDeviation);
        const kernel = rbf({ variance, lengthscale: Math.exp(logLengthscale) });
        const q = { points, root, mean: T.transpose(T.squeeze(mean, 2)) };
        const expected = sparseMarginals(kernel, q, x, 1e-6 * variance);
        const actual = predictLayer(priors, { prior, points, mean, root }, x);
        expectClose(actual.mean, expected.mean);
        expectClose(actual.variance, expected.variance);
      }),
    );
  });

  test("at its prior a unit's whole functions have the kernel's covariance", () => {
    const layer = { prior: priors.init(), points, mean: T.zeros([1, 2, 1]), root: T.eye(2) };
    function sampleUnit(drawKey) {
      const [valueKey, residualKey] = T.splitKey(drawKey);
      return sampleLayer(priors, layer, x, T.randomNormal(valueKey, [1, 2, 1]), residualKey);
    }
    const draws = T.squeeze(mapKeys(sampleUnit, 10_000), 2);
    expectClose(T.div(T.gram(T.transpose(draws)), 10_000), rbf().gram(x), 0.05);
  });

  test("two layers average the last over the first, as quadrature does", () => {
    const design = { prior: { type: "gp", inducingPoints: 2 }, functions: 2, optimizePrior: true };
    const parsed = implicitProcess.designSchema.parse({ ...design, layers: 2 });
    const stack = implicitProcess.build(parsed, [1], 1, key);
    const start = stack.init(key, points);
    const layers = start.layers.map((layer) => ({ ...layer, mean: T.tensor([[[0.5], [-1]]]) }));
    const row = column(2);
    const inner = predictLayer(priors, layers[0], row);
    const variance = inner.variance.item() + Math.exp(start.logNoises[0].item());
    const nodes = T.gaussHermiteNodes(T.scalar(2 + inner.mean.item()), T.scalar(variance), 40);
    const lastMeans = predictLayer(priors, layers[1], T.reshape(nodes.points, [-1, 1])).mean;
    const expected = T.sum(T.mul(T.reshape(nodes.weights, [-1, 1]), lastMeans));
    const passes = mapKeys((k) => stack.forward({ ...start, layers }, row, k, true).mean, 20_000);
    expectClose(T.mean(passes), expected, 0.01);
  });

  test("one in its first format predicts as it did", () => {
    const posterior = load(Buffer.from(deepGp.base64, "base64"), { methods: [dvip] });
    const { mean, variance } = posterior.predict(deepGp.x);
    expectClose([mean, variance], [deepGp.mean, deepGp.variance], 1e-5);
  });
});

describe("random features", () => {
  test("a row of RBF features has the kernel's variance", () => {
    expectClose(
      T.sum(
        T.square(
          featureMap(
            { kernel: "rbf" },
            T.randomNormal(key, [3, 2]),
            T.randomNormal(key, [2, 7]),
            T.scalar(Math.log(3)),
          ),
        ),
        1,
      ),
      [3, 3, 3],
    );
  });

  test.each([
    ["rbf", 1, 0.606531],
    ["rbf", 2, 0.882497],
    ["arc-cosine", 1, 1.06831],
    ["arc-cosine", 2, 0.267077],
  ])("%s features at a lengthscale of %d tend to %d", (kernel, scale, expected) => {
    const phi = featureMap(
      { kernel, order: 1 },
      T.tensor([
        [1, 0],
        [1, 1],
      ]),
      T.div(T.randomNormal(key, [2, 400_000]), scale),
      T.scalar(0),
    );
    expectClose(T.gram(phi).data()[1], expected, 0.015, 0);
  });

  const buildStack = (options, inputs = 1) =>
    randomFeatureProcess.build(
      randomFeatureProcess.designSchema.parse({ hidden: [], features: 2, ...options }),
      [inputs],
      1,
      key,
    );
  const x = column(...four.x);

  test("one layer's optimum is as by hand", async () => {
    const stack = buildStack({});
    const [start] = stack.init(key);
    const layer = {
      ...start,
      frequencies: { mean: T.tensor([[1, -2]]), logDeviation: T.full([1, 2], -50) },
    };
    const bound = (weights) => {
      const { kl, ...marginals } = stack.forward([{ ...layer, weights }], x, key, true);
      const frequencyKl = stack.forward(
        [{ ...layer, weights: T.treeMap(T.zerosLike, weights) }],
        x,
        key,
        true,
      ).kl;
      return T.sub(T.sub(kl, frequencyKl), sumDataFit(marginals, column(...four.y), 0.1));
    };
    const { params, trace } = await lbfgs(bound, start.weights, {
      gradientTolerance: 1e-8,
      valueTolerance: 0,
    });
    expectClose(params.mean, [0.532189, -0.847121, 0.61712, 0.461561], 2e-6);
    expectClose(
      [T.exp(T.mul(params.logDeviation, 2)).toArray(), -trace.at(-1)],
      [0.082127, 0.095586, 0.101794, 0.086668, -4.955744],
      2e-6,
    );
  });

  test("frequencies at their prior cost nothing, and act as those drawn from it", () => {
    const free = buildStack({}, 2);
    const prior = buildStack({ frequencies: "prior" }, 2);
    const rows = T.randomNormal(key, [3, 2]);
    const runPass = (stack) =>
      T.treeLeaves(stack.forward(stack.init(key), rows, key, false)).map((t) => t.toArray());
    expectClose(runPass(free), runPass(prior));
  });

  test("the best lengthscale of an input follows its own frequencies", () => {
    const stack = buildStack({}, 2);
    const layer = {
      ...stack.init(key)[0],
      frequencies: {
        mean: T.tensor([
          [1, 3],
          [0, 0],
        ]),
        logDeviation: T.log(
          T.tensor([
            [2, 2],
            [0.5, 0.5],
          ]),
        ),
      },
    };
    const kl = (logLengthscale) =>
      stack.forward([{ ...layer, logLengthscale }], T.zeros([1, 2]), key, false).kl;
    expectClose(T.grad(kl)(T.log(column(1 / 3, 2))), [0, 0]);
  });

  test("drawing each row's values gives the marginals of drawing the weights", () => {
    const stack = buildStack({ hidden: [2], features: 5 });
    const params = stack.init(key).map((layer) => ({
      ...layer,
      weights: {
        mean: T.ones(layer.weights.mean.shape),
        logDeviation: T.zerosLike(layer.weights.mean),
      },
    }));
    const [local, whole] = [true, false].map((training) =>
      T.mean(
        mapKeys((k) => stack.forward(params, x, k, training).mean, 20_000),
        0,
      ),
    );
    expectClose(local, whole, 0.04);
  });
});

test.each([
  vip({ steps: 400, functions: 20 }),
  dvip({
    steps: 400,
    functions: 20,
    layers: 2,
    width: 3,
    sharedPriors: false,
    predictiveSamples: 4,
  }),
  vip({ steps: 300, prior: { type: "cosine", features: 100 }, functions: 100, inducingPoints: 20 }),
  dvip({
    steps: 300,
    layers: 2,
    prior: { type: "network", hidden: [5], constrained: false },
    predictiveSamples: 4,
  }),
  dvip({
    steps: 300,
    layers: 2,
    width: 6,
    prior: { type: "gp", inducingPoints: 40 },
    sharedPriors: false,
    predictiveSamples: 4,
  }),
  rfDgp({ steps: 300, hidden: [4], features: 30, kernel: "arc-cosine", predictiveSamples: 4 }),
])("variant %# learns images, and is saved whole", async (method) => {
  const posterior = await method.fit(bars(90));
  const { x, y } = bars(30, 2);
  expect(posterior.predict(x).label.filter((label, i) => label === y[i]).length).toBeGreaterThan(
    25,
  );
  expect(load(save(posterior), { methods: [method] }).predict(x).probabilities).toEqual(
    posterior.predict(x).probabilities,
  );
});

test.each(["prior", "resampled"])("with %s frequencies it learns a curve", async (frequencies) => {
  const x = T.linspace(-2, 2, 400).toArray();
  const posterior = await rfDgp({
    frequencies,
    features: 10,
    steps: 1000,
    localReparameterization: false,
  }).fit({ x, y: x.map((t, i) => Math.sin(2 * t) + 0.1 * Math.sin(i * i)) });
  expectClose(posterior.predict([-1, 0.5]).mean, [Math.sin(-2), Math.sin(1)], 0.1);
});
