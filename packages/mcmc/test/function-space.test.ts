import { expectClose } from "#testing";
import { adam, categorical, gaussian, mlp } from "@fsvi/model";
import { prepareProblem, setUpNetwork, startFit } from "@fsvi/model/authoring";
import { gpPrior, pointsContext, rbf } from "@fsvi/priors";
import { createCritic } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { fvimc, sample, sgldSampler } from "../src";
import { createFunctionSpaceLogDensity } from "../src/function-space/log-density";
import {
  applyMap,
  initMap,
  buildShiftNetwork,
  applyMaps,
  invertMap,
} from "../src/function-space/maps";
import { drawGaussian, buildMeasurementPool } from "../src/function-space/measurements";
import { computeMaxStepSize } from "../src/function-space/step-size";
import { buildMapTrainingSet, fitMap } from "../src/function-space/fit-map";
import { drawWeights, runVariationalStage } from "../src/function-space/wasserstein";
import { expectGaussian } from "./support";

const line = mlp({ hidden: [], dtype: "float64" });
const architecture = line.build([1], 1);
const shifts = buildShiftNetwork(architecture, []);
const LAYER = architecture.layers[0].name;
const createMap = (kind, scales, [inner, outer]) => ({
  kind,
  logScales: T.log(T.tensor(scales)),
  shifts: { [LAYER]: { weight: T.zeros([1, 2]), bias: T.tensor([inner, outer]) } },
});
const column = (...values) => T.tensor(values.map((v) => [v]));

async function setUpModel(data, noiseVariance, points, options = {}) {
  const problem = prepareProblem(data, {
    likelihood: gaussian({ noiseVariance }),
    standardize: false,
  });
  const settings = {
    prior: gpPrior(rbf(), { optimize: false }),
    context: pointsContext({ points }),
    contextPoints: points.length,
    contextSets: 2,
    priorJitter: 1e-9,
    ...options,
  };
  return {
    setup: setUpNetwork(problem, line),
    measurements: await buildMeasurementPool(problem, architecture, settings, startFit()),
  };
}

test.each([
  ["alone", [], 0.05],
  ["through a map", [createMap("linear", [2, 1], [0.3, 0])], 0.2],
])(
  "with a weight for each input, functional Langevin dynamics %s samples the Gaussian process",
  async (_, maps, stepSize) => {
    const { setup, measurements } = await setUpModel({ x: [0, 1], y: [1, -1] }, 0.25, [0, 1]);
    const forward = (w, x) =>
      applyMaps(maps, shifts, T.gather(w, T.cast(T.squeeze(x, 1), "int32")), x);
    const sampler = sgldSampler(
      createFunctionSpaceLogDensity(
        setup,
        { forward, measurements },
        { noise: setup.likelihoodParams, batchSize: 2 },
      ),
      { stepSize },
    );
    const { draws } = await sample(sampler, T.zeros([2, 1]), { warmup: 100, draws: 2500, thin: 6 });
    expectGaussian(
      applyMaps(maps, shifts, draws, column(0, 1)),
      [0.611481, -0.611481],
      [
        [0.21368, 0.030922],
        [0.030922, 0.21368],
      ],
      0.08,
    );
  },
);

test("the step suits the stiffest of all the sets, and a long chain's diffusion", () => {
  const at = (i) => ({
    x: column(0),
    mean: T.zeros([1, 1, 1]),
    factor: T.full([1, 1, 1], i === 41 ? 0.01 : 1),
  });
  const model = { forward: (w) => w, measurements: { size: 64, at } };
  const stepFor = (steps) => computeMaxStepSize(model, [column(0.3)], steps, T.randomKey(0));
  expect([stepFor(10), stepFor(10_000)]).toEqual([2e-4, 5e-5]);
});

test("a curvature of NaN at one set gives no step size", () => {
  const at = (i) => ({
    x: column(0),
    mean: T.zeros([1, 1, 1]),
    factor: T.full([1, 1, 1], i === 1 ? 1e-200 : 1),
  });
  const model = { forward: (w) => w, measurements: { size: 3, at } };
  expect(() => computeMaxStepSize(model, [column(0.3)], 10, T.randomKey(0))).toThrow(
    /curvature of NaN/,
  );
});

test("a conditioned prior is the Gaussian process posterior", async () => {
  const fixedPrior = gpPrior(rbf(), { optimize: false });
  const prior = {
    fit: async (...args) => ({ ...(await fixedPrior.fit(...args)), noiseVariances: [0.25] }),
  };
  const { mean, factor } = (
    await setUpModel({ x: [0, 1], y: [1, -1] }, 1, [0, 1], { prior, conditioned: true })
  ).measurements.at(0);
  expectClose(
    [mean.toArray(), T.gram(factor).toArray()],
    [0.611481, -0.611481, 0.184603, 0.031732, 0.031732, 0.184603],
    1e-6,
  );
  await expect(
    setUpModel({ x: [0, 1], y: [1, -1] }, 1, [0, 1], { conditioned: true }),
  ).rejects.toThrow(/optimize on/);
});

test("the maps are as by hand, and undo themselves", () => {
  const x = column(0);
  const f = column(0.4);
  const tanh = createMap("tanh", [0.5, 2], [0.1, -0.3]);
  const back = invertMap(tanh, shifts, applyMap(tanh, shifts, f, x), x);
  expectClose(
    [applyMap(tanh, shifts, f, x).item(), back.f.item(), back.logSlope.item()],
    [0.282625, 0.4, 0.088682],
    1e-6,
  );
  expectClose(
    applyMap(createMap("sigmoid", [0.5, 2], [9, -0.3]), shifts, f, x),
    2 / (1 + Math.exp(-0.2)) - 0.3,
  );
  expectClose(applyMap(createMap("linear", [2, 9], [0.3, 9]), shifts, f, x), 0.05);
  expect(invertMap(tanh, shifts, column(1.8), x).excess.item()).toBeGreaterThan(0);
  for (const kind of ["linear", "tanh", "sigmoid"])
    expectClose(applyMap(initMap(kind, shifts, 30, T.randomKey(0)), shifts, f, x), 0.4, 1e-4);
});

test("the density under three maps integrates to 1", () => {
  const maps = [
    createMap("sigmoid", [0.7, 3], [0, -1]),
    createMap("tanh", [0.5, 2], [0.1, -0.3]),
    createMap("linear", [2, 1], [0.3, 0]),
  ];
  const x = column(0);
  const [low, high] = applyMaps(maps, shifts, T.tensor([[[-7]], [[7]]]), x).data();
  const { f, logSlope } = maps.reduce(
    (outer, map) => {
      const inner = invertMap(map, shifts, outer.f, x);
      return { f: inner.f, logSlope: T.add(outer.logSlope, inner.logSlope) };
    },
    { f: T.reshape(T.linspace(low, high, 2001), [-1, 1, 1]), logSlope: 0 },
  );
  expectClose(
    T.mul(
      T.sum(T.exp(T.sub(logSlope, T.mul(T.square(f), 0.5)))),
      (high - low) / 2000 / Math.sqrt(2 * Math.PI),
    ),
    1,
    1e-6,
  );
});

const q = {
  mean: { [LAYER]: { weight: column(1), bias: T.tensor([0.5]) } },
  logVariance: { [LAYER]: { weight: column(Math.log(0.04)), bias: T.tensor([Math.log(0.09)]) } },
};

test("a network that is linear in its weights is linearised exactly", () => {
  const { mean, factor, sampled } = buildMapTrainingSet(
    architecture,
    q,
    T.vmap((k) => drawWeights(q, k))(T.splitKeys(T.randomKey(0), 20_000)),
    column(-1, 2),
  );
  expectClose(
    [mean.toArray(), T.gram(factor).toArray()],
    [-0.5, 2.5, 0.1319, 0.01, 0.01, 0.2519],
    1e-9,
  );
  expectGaussian(
    T.reshape(sampled, [4, 5000, 2]),
    [-0.5, 2.5],
    [
      [0.13, 0.01],
      [0.01, 0.25],
    ],
  );
});

test("draws of four times the covariance give a linear map with a = ½", async () => {
  const linearized = buildMapTrainingSet(architecture, q, T.treeStack([q.mean]), column(-1, 2));
  const set = {
    ...linearized,
    sampled: drawGaussian(
      { mean: T.add(T.mul(linearized.mean, 2), 0.4), factor: T.mul(linearized.factor, 2) },
      4000,
      T.randomKey(1),
    ),
  };
  const map = await fitMap(
    T.treeStack([set, set]),
    shifts,
    { kinds: ["linear"], steps: 1500 },
    startFit(),
  );
  expectClose(Math.exp(map.logScales.data()[0]), 0.5, 0.015);
  expectClose(applyMap(map, shifts, column(-0.5, 2.5), set.x), [-0.6, 5.4], 0.04);
});

test.each([
  [1, 0.099736],
  [0, 0.079788],
])(
  "with a weight of %d on the variances, the variational deviation is %d and not Bayes' 0.3015",
  async (varianceWeight, deviation) => {
    const { setup, measurements } = await setUpModel(
      { x: Array(10).fill(0), y: Array.from({ length: 10 }, (_, i) => (i % 2 ? 1 : -1)) },
      1,
      [0],
    );
    // In one dimension the distance is that of the sorted draws, which spares the test a critic's error.
    const exact = {
      ...createCritic(1, []),
      trained: (weights) => weights,
      gap: (_, a) =>
        T.mul(T.sub(1, T.sqrt(T.mean(T.square(T.sub(a, T.mean(a)))))), Math.sqrt(2 / Math.PI)),
    };
    const settings = {
      steps: 1500,
      batchSize: 10,
      optimizer: adam(),
      trainingSamples: 500,
      criticSteps: 1,
      wassersteinWeight: 1,
      varianceWeight,
    };
    const { params } = await runVariationalStage(
      setup,
      { forward: architecture.apply, measurements, critic: exact },
      { q, noise: setup.likelihoodParams },
      settings,
      startFit(),
    );
    expectClose(Math.exp(params.q.logVariance[LAYER].bias.item() / 2), deviation, 0.02, 0);
    expectClose(params.q.mean[LAYER].bias, 0, 0.01);
  },
);

test("classes become the targets of a Dirichlet-based Gaussian process", () => {
  const { mean, variance } = categorical().latentTargets(T.tensor([[1, 0]]));
  expectClose(variance, [0.688184, 4.615121], 1e-6);
  expectClose(mean.data()[0] - mean.data()[1], -0.334142 + 6.91273, 1e-6);
});

test("an even number of stages is refused", () => {
  expect(() => fvimc({ stages: 4 })).toThrow(/must be odd/);
});
