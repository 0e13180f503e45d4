import { readFileSync } from "node:fs";
import { check, expectClose } from "#testing";
import { gaussian, map, mlp } from "@fsvi/model";
import { prepareProblem } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  constant,
  gaussianWeightPrior,
  gpPrior,
  hierarchicalGpPrior,
  hierarchicalWeightPrior,
  linear,
  loadWeightPrior,
  matchWeightPrior,
  rbf,
  saveWeightPrior,
  sum,
} from "../src";
import { createCritic } from "../src/matching/critic";
import { drawDifferentiableGamma, drawGamma } from "@fsvi/model/internal";
import { flowWeightPrior } from "../src/weights/flow";

const line = (inputs) => mlp({ hidden: [], dtype: "float64" }).build([inputs], 1);
const LAYER = line(1).layers[0].name;
const weightsOf = (weight, bias) => ({
  [LAYER]: { weight: T.tensor(weight.map((w) => [w])), bias: T.tensor([bias]) },
});
const many = (draw, count) => T.jit(T.vmap(draw))(T.splitKeys(T.randomKey(0), count));
const planar = flowWeightPrior({ maps: { [LAYER]: [{ u: [-1, -1], w: [1, 2], b: 0.5 }] } });

test("a Gaussian prior scales weights by their inputs, and biases not at all", () => {
  const architecture = line(2);
  const x = T.tensor([
    [1, 2],
    [-1, 0],
  ]);
  const law = gaussianWeightPrior({ variance: { [LAYER]: { weight: 4, bias: 0.25 } } }).bind(
    architecture,
  );
  const f = many((key) => T.squeeze(architecture.apply(law.sample(key), x), 1), 100_000);
  expectClose(T.div(T.gram(T.transpose(f)), 100_000), [10.25, -1.75, -1.75, 2.25], 0.035);
  expectClose(T.ravelTree(law.variances), [2, 0.25]);
});

test.each([
  ["Gaussian", gaussianWeightPrior({ variance: 0.7 })],
  ["hierarchical", hierarchicalWeightPrior({ shape: 4, rate: 3 })],
  ["flow", planar],
])("a %s prior integrates to 1, and its draws follow it", (_, prior) => {
  const law = prior.bind(line(1));
  const axis = T.linspace(-10, 10, 801).toArray();
  // Each line is shifted, so that the points do not line up along the ridge of the planar map.
  const grid = T.tensor(
    axis.flatMap((a) => axis.map((b, i) => [a + 0.025 * ((i * 0.618034) % 1), b])),
  );
  const at = (row) =>
    law.logDensity({
      [LAYER]: { weight: T.reshape(T.slice(row, 0, 1), [1, 1]), bias: T.slice(row, 1, 2) },
    });
  const masses = T.mul(T.exp(T.jit(T.vmap(at))(grid)), 0.025 ** 2);
  expectClose(T.sum(masses), 1, 1e-3);
  expectClose(
    T.mean(T.cos(many((key) => T.ravelTree(law.sample(key)), 40_000)), 0),
    T.matmul(masses, T.cos(grid)),
    0.012,
  );
});

test("a flow prior's density is found from the weights alone", () => {
  const { logDensity, coordinates } = planar.bind(line(1));
  const weights = coordinates.toWeights(weightsOf([0.3], -0.2));
  expectClose(T.ravelTree(weights), [0.075723, -0.268606], 1e-6);
  expectClose(logDensity(weights), -0.220516, 1e-6);
  expectClose(T.ravelTree(coordinates.fromWeights(weights)), [0.3, -0.2]);
});

test("a density counts the scale of the weights", () => {
  expectClose(
    gaussianWeightPrior()
      .bind(line(4))
      .logDensity(weightsOf([0.5, 0, 0, 0], 0)),
    -0.5 - 2.5 * Math.log(2 * Math.PI) + 4 * Math.log(2),
  );
});

test("a Gibbs step draws from InvGamma(a + n/2, β + ‖w‖²/2)", () => {
  const { coordinates } = hierarchicalWeightPrior({ shape: 2, rate: 1 }).bind(line(4));
  const variances = T.gather(
    many((key) => coordinates.drawHyperparameters(weightsOf([1, -2, 3, 0], 0), key), 100_000),
    0,
    1,
  );
  expectClose(
    [T.mean(variances).item(), T.mean(T.div(1, variances)).item()],
    [8 / 3, 0.5],
    0.01,
    0,
  );
});

test("gamma draws have the right moments at any shape", () =>
  check(
    fc.property(fc.double({ min: 0.2, max: 5000, noNaN: true }), (a) => {
      const x = drawGamma(T.full([20_000], a), T.randomKey(1));
      expect(Math.abs(T.mean(x).item() - a)).toBeLessThan(4 * Math.sqrt(a / 20_000));
      expect(Math.abs(T.sub(T.mean(T.log(x)), T.digamma(a)).item())).toBeLessThan(
        4 * Math.sqrt(T.trigamma(a).item() / 20_000),
      );
    }),
    10,
  ));

test("gamma draws have the right derivatives", () => {
  const slope = (f) =>
    T.grad((a) => T.mean(f(drawDifferentiableGamma(T.broadcastTo(a, [20_000]), T.randomKey(2)))))(
      T.scalar(2),
    );
  expectClose([slope((x) => x).item(), slope(T.log).item()], [1, 0.644934], 0.012);
});

test("a hierarchical process has a log-normal's variance and heavy tails", async () => {
  const problem = prepareProblem({ x: [0, 1], y: [0, 1] }, {});
  const prior = await hierarchicalGpPrior().fit(problem, {});
  const f = T.jit(() => prior.sample(T.tensor([[0.3]]), 400_000, T.randomKey(0)))();
  const variance = T.mean(T.square(f)).item();
  expectClose(variance, 1.822, 0.02);
  expectClose(T.mean(T.pow(f, 4)).item() / variance ** 2, 3 * Math.E, 0.1);
});

test("the critic finds the slope 1 + d / 2λ between two points", () => {
  const critic = createCritic(2, [32, 32]);
  const a = T.zeros([64, 2, 1]);
  const b = T.full([64, 2, 1], Math.SQRT2);
  let weights = critic.init(T.randomKey(0));
  for (let round = 0; round < 3; round++)
    weights = critic.train(weights, a, b, 1000, T.randomKey(round));
  expectClose(critic.gap(weights, a, b), 2.2, 0.01);
});

const quick = { contextPoints: 8, criticHidden: [32, 32], criticSteps: 30 };

test("matching recovers a prior that is known", async () => {
  const x = T.randomNormal(T.randomKey(0), [100, 2]);
  const target = gpPrior(sum(linear({ variance: 2 }), constant({ variance: 0.25 })), {
    optimize: false,
  });
  const prior = await matchWeightPrior(
    { x, y: T.zeros([100]) },
    {
      network: mlp({ hidden: [] }),
      target,
      standardize: false,
      ...quick,
      steps: 150,
      learningRate: 0.04,
      functions: 256,
    },
  );
  const { weight, bias } = prior.toJSON().variance[LAYER];
  expectClose([Math.sqrt(weight), Math.sqrt(bias)], [2, 0.5], 0.1);
});

describe.each(["gaussian", "hierarchical", "flow"])("a %s family", (family) => {
  const data = { x: T.linspace(-2, 2, 40), y: T.sin(T.linspace(-2, 2, 40)) };
  const network = mlp({ hidden: [16], activation: "tanh" });

  test("moves towards its target, is saved whole, and serves map", async () => {
    const target = gpPrior(rbf({ variance: 25, lengthscale: 3 }), { optimize: false });
    const prior = await matchWeightPrior(data, {
      network,
      target,
      family,
      standardize: false,
      ...quick,
      functions: 64,
      learningRate: 0.1,
    });
    const architecture = network.build([1], 1);
    const loaded = loadWeightPrior(saveWeightPrior(prior));
    const f = many(
      (key) => architecture.apply(loaded.bind(architecture).sample(key), T.tensor([[1]])),
      2000,
    );
    // The mean size under the target is 4, and under the first prior at most 2.
    expectClose(T.mean(T.abs(f)), 4, 0.25);
    expect(loaded.toJSON()).toEqual(prior.toJSON());

    const likelihood = gaussian({ noiseVariance: 1e-3 });
    const posterior = await map({
      network,
      likelihood,
      weightPrior: loaded,
      standardize: false,
      steps: 400,
    }).fit(data);
    expectClose(posterior.predict([1]).mean, [Math.sin(1)], 0.1);
  });
});

test("map finds the mode under a prior with a variance for each tensor", async () => {
  const weightPrior = gaussianWeightPrior({ variance: { [LAYER]: { weight: 0.5, bias: 0.125 } } });
  const method = map({
    network: mlp({ hidden: [] }),
    weightPrior,
    likelihood: gaussian({ noiseVariance: 1 }),
    standardize: false,
    steps: 1000,
  });
  const [bias, both] = (await method.fit({ x: [-1, 1], y: [3, 7] })).predict([0, 1]).mean;
  expectClose([bias, both - bias], [1, 1], 1e-3);
});

test("a prior for another network, and a file that is no prior, are refused", () => {
  expect(() => planar.bind(line(3))).toThrow(/for 2 numbers in the layer .* has 4/);
  expect(() => planar.bind(mlp().build([1], 1))).toThrow(/is for the layers/);
  const text = saveWeightPrior(planar);
  for (const [broken, message] of [
    [text.slice(0, -1), /not JSON/],
    ["[]", /not an fsvi weight prior/],
    [text.replace('"version":1', '"version":2'), /Upgrade fsvi/],
    [text.replace('"b":0.5', '"b":null'), /damaged/],
  ])
    expect(() => loadWeightPrior(broken)).toThrow(
      expect.objectContaining({ name: "ModelFileError", message: expect.stringMatching(message) }),
    );
});

test.each(
  JSON.parse(readFileSync(new URL("fixtures/weight-prior-1.json", import.meta.url), "utf8")),
)("a $file.prior.type prior in format 1 opens", ({ file, logDensity }) =>
  expectClose(
    loadWeightPrior(JSON.stringify(file))
      .bind(line(1))
      .logDensity(weightsOf([0.3], -0.2)),
    logDensity,
  ),
);
