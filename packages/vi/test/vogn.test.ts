import { categorical, gaussian, layeredNetwork, logLikelihood, mlp } from "@fsvi/model";
import { Model } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { vogn } from "../src";
import { estimateGradientAndCurvature, vognStep } from "../src/weight-space/natural-gradient";
import { column, key, line } from "./support";

const createBatch = (x, y) => ({ x, y, weights: T.full([x.shape[0]], 1 / x.shape[0]), total: 100 });

test("h is the mean of each row's squared gradient, through a convolution too", () => {
  const layers = [
    { type: "conv", filters: 2, size: 2, activation: "tanh" },
    { type: "flatten" },
    { type: "dense" },
  ];
  const architecture = layeredNetwork({ layers, dtype: "float64" }).build([3, 3, 1], 3);
  const weights = architecture.init(key);
  const x = T.randomNormal(key, [4, 3, 3, 1]);
  const y = T.oneHot([0, 2, 1, 1], 3);
  const squares = [0, 1, 2, 3].map((i) =>
    T.treeMap(
      T.square,
      T.grad((w) =>
        T.sum(
          logLikelihood(
            categorical(),
            {},
            architecture.apply(w, T.slice(x, i, i + 1)),
            T.slice(y, i, i + 1),
          ),
        ),
      )(weights),
    ),
  );
  const { curvature } = estimateGradientAndCurvature(
    { architecture, likelihood: categorical() },
    weights,
    {},
    createBatch(x, y),
    "empirical-fisher",
  );
  const expected = T.treeMap((_, ...rows) => T.mean(T.stack(rows), 0), curvature, ...squares);
  const expectedLeaves = T.treeLeaves(expected);
  T.treeLeaves(curvature).forEach((leaf, i) => expectClose(leaf, expectedLeaves[i]));
});

test("opposite gradients give no step, but a curvature", () => {
  const zero = T.treeMap(T.zerosLike, line.init(key));
  const { mean, curvature } = estimateGradientAndCurvature(
    { architecture: line, likelihood: gaussian({ noiseVariance: 1 }) },
    zero,
    { logNoise: T.zeros([1]) },
    createBatch(column([0, 0]), column([1, -1])),
    "empirical-fisher",
  );
  expect([mean.dense0.bias.item() + 0, curvature.dense0.bias.item()]).toEqual([0, 1]);
});

test("a step follows its formula, and maxMove bounds the weights' move alone", () => {
  const weights = (value) => ({ layer: { weight: T.tensor([value, -value]) } });
  const curvature = (value) => ({ layer: { weight: T.tensor([value, value]) } });
  const noise = (value) => ({ logNoise: T.tensor([value]) });
  const state = {
    params: { mean: weights(1), curvature: curvature(4), likelihoodParams: noise(1) },
    moments: [{ mean: weights(2), likelihoodParams: noise(4) }],
    step: T.scalar(0),
  };
  const estimates = { mean: weights(5), curvature: curvature(8), likelihoodParams: noise(3) };
  const settings = {
    learningRate: T.scalar(0.1),
    momentum: 0.5,
    curvatureRate: 0.25,
    damping: { layer: { weight: T.scalar(1) } },
  };
  // s = 5, m = ±6 and m_θ = 5.
  const { params } = vognStep(state, estimates, settings);
  expectClose(params.curvature.layer.weight, [5, 5]);
  expectClose(params.mean.layer.weight, [0.9, -0.9]);
  expectClose(params.likelihoodParams.logNoise, [0.5]);
  const bounded = vognStep(state, estimates, { ...settings, maxMove: T.scalar(0.01) }).params;
  expectClose(bounded.mean.layer.weight, [0.99, -0.99]);
  expectClose(bounded.likelihoodParams.logNoise, [0.5]);
  // g = ±5 is clipped to ±√6.
  const clipped = vognStep(state, estimates, { ...settings, clipsGradient: true }).params;
  const move = (0.1 * (1 + Math.sqrt(6))) / 6;
  expectClose(clipped.mean.layer.weight, [1 - move, move - 1]);
});

test.each([0, 1, 2, 3, 4, 5])(
  "VOGGN learns input-dependent noise from the seed %i",
  async (seed) => {
    const x = Array.from({ length: 50 }, (_, i) => i / 49);
    const y = x.map((value, i) => 5 - 20 * value + 0.5 * (-1) ** i);
    const posterior = await vogn({
      network: mlp({ hidden: [12] }),
      likelihood: gaussian({ inputDependent: true }),
      curvature: "gauss-newton",
      learningRate: 0.02,
      steps: 1000,
      validationFraction: 0,
    }).fit({ x, y }, { seed, safeguards: false });
    const { mean, variance } = posterior.predict([0.25, 0.75]);
    expect(Math.abs(mean[0])).toBeLessThan(0.5);
    expect(Math.abs(mean[1] + 10)).toBeLessThan(0.5);
    expect(Math.max(...variance)).toBeLessThan(2);
  },
);

test.each([
  ["OGN", { trainingSamples: 0 }, [1.5, 3.75], 1e-6],
  ["VOGN", {}, [1.5, 4.4276], 0.01],
  ["VOGGN", { curvature: "gauss-newton" }, [1.5, 4], 0.01],
  [
    "tempered VOGGN",
    { curvature: "gauss-newton", tempering: 0.5, initialPrecision: 100 },
    [12 / 7, 7],
    0.01,
  ],
])("%s reaches its fixed point for a constant", async (_, options, expected, tolerance) => {
  const common = {
    network: mlp({ hidden: [], dtype: "float64" }),
    likelihood: gaussian({ noiseVariance: 1 }),
    standardize: false,
    damping: 0,
    steps: 4000,
    trainingSamples: 500,
  };
  const { meanField } = Model.from(
    await vogn({ ...common, ...options }).fit({ x: [0, 0, 0], y: [1, 2, 3] }),
  ).parts.representation;
  expectClose(
    [meanField.mean.dense0.bias.item(), Math.exp(-meanField.logVariance.dense0.bias.item())],
    expected,
    tolerance,
  );
});
