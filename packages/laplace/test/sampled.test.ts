import { adam, categorical, gaussian, mlp, trainedNetwork } from "@fsvi/model";
import { Model, runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { check, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { laplace, sampledLaplace } from "../src";
import { nystrom } from "../src/linalg/nystrom";
import { LinearModel } from "../src/methods/sampled/linear-model";
import { estimateEffectiveWeights } from "../src/methods/sampled/mackay";
import { solveSystem, solverOption, estimateSpectrum } from "../src/methods/sampled/solvers";
import {
  classData,
  CONVOLUTIONAL,
  FIXED,
  gaussNewton,
  line,
  normal,
  QUARTER,
  randomNetwork,
  THREE_POINTS,
} from "./support";

const key = T.randomKey(0);

describe("a small classifier", () => {
  const network = randomNetwork(CONVOLUTIONAL, [3, 3, 1], 3);
  const data = classData(12, [3, 3, 1], 3);
  const model = new LinearModel(network.architecture, network.weights, categorical(), {
    x: data.x,
    y: T.oneHot(data.y, 3),
  });
  const features = model.createFeatures({
    priorDeviations: T.full([model.size], 2),
    likelihoodParams: {},
    outputs: model.outputs,
  });
  const curvature = T.mul(gaussNewton(network, data.x), 4);
  const covariance = T.factorize(T.addDiagonal(curvature, 1)).inverse();
  const systemOf = (columns) => ({
    prior: normal(1, [model.size, columns]),
    targets: normal(2, [features.rows, columns]),
    initial: normal(1, [model.size, columns]),
  });
  const solve = (system, options, rank = 5) => {
    const solver = solverOption.parse(options);
    return runWorkSync(
      solveSystem(features, 12, system, solver, estimateSpectrum(features, solver, rank, key), key),
    ).solution;
  };

  test("has the Gauss-Newton matrix as its products, and as its diagonal", () => {
    expectClose(features.multiplyGram(T.eye(model.size)), curvature, 1e-10);
    expectClose(T.mul(runWorkSync(model.curvatureDiagonal({})), 4), T.diagonal(curvature), 1e-10);
  });

  test.each([
    [{ type: "cg", tolerance: 1e-12 }, 1e-9],
    [{ type: "matheron", tolerance: 1e-12 }, 1e-9],
    [{ type: "sgd", stepSize: 1 }, 1e-6],
    [{ type: "sgd", stepSize: 1, loss: "standard" }, 1e-6],
    [{ type: "sgd", batchSize: 4, steps: 2000, stepSize: 0.03 }, 0.02],
  ])("%o gives the exact draw", (solver, tolerance) => {
    const system = systemOf(2);
    expectClose(
      solve(system, solver),
      T.matmul(covariance, T.add(system.prior, features.multiplyTransposed(system.targets))),
      tolerance,
    );
  });

  test("both estimates of γ have their means and variances", () => {
    const draws = solve(systemOf(2000), "cg", 30);
    const shares = T.eigh(curvature)
      .values.toArray()
      .map((value) => value / (value + 1));
    const sum = (f) => shares.reduce((total, share) => total + f(share), 0);
    for (const [estimator, variance] of [
      ["data", 2 * sum((s) => s * s)],
      ["weights", 2 * sum((s) => (1 - s) ** 2)],
    ]) {
      const estimates = T.stack(
        Array.from({ length: 200 }, (_, i) =>
          T.sum(
            estimateEffectiveWeights(features, T.slice(draws, 10 * i, 10 * i + 10, 1), estimator),
          ),
        ),
      );
      expect(Math.abs(T.mean(estimates).item() - sum((s) => s))).toBeLessThan(
        4 * Math.sqrt(variance / 2000),
      );
      expectClose(T.mean(T.square(T.sub(estimates, T.mean(estimates)))), variance / 10, 0.35, 0);
    }
  });

  test("its predictions converge to those of the full posterior", async () => {
    const x = normal(5, [4, 3, 3, 1]);
    const exact = await laplace({ network, ...FIXED }).fit(data);
    const fit = (samples) =>
      sampledLaplace({
        network,
        solver: "cg",
        evidenceSteps: 0,
        samples,
        predictive: "probit",
      }).fit(data);
    const variances = (posterior) => T.diagonal(T.tensor(posterior.covariance(x, 1)));
    const many = await fit(2000);
    expectClose(variances(await fit(50)), variances(exact), 3 * Math.sqrt(2 / 50), 0);
    expectClose(variances(many), variances(exact), 3 * Math.sqrt(2 / 2000), 0);
    expectClose(many.predict(x).probabilities, exact.predict(x).probabilities, 0.005);
    expect(many.diagnostics.converged).toBe(true);
  });

  test("the precision settles where the exact evidence of the linear model is stationary", async () => {
    const labelled = {
      ...classData(60, [3, 3, 1], 3),
      y: T.argmax(T.slice(T.reshape(normal(1, [60, 3, 3, 1]), [60, 9]), 0, 3, 1), 1).toArray(),
    };
    const { priorPrecision, precisionPath } = await sampledLaplace({
      network,
      solver: "cg",
      evidenceSamples: 100,
      samples: 1,
    }).fit(labelled);
    const [precision] = priorPrecision;
    const exact = await laplace({
      network,
      ...FIXED,
      priorPrecision: precision,
      refine: "mode",
    }).fit(labelled);
    const effective = T.eigh(gaussNewton(network, labelled.x))
      .values.toArray()
      .reduce((total, value) => total + value / (value + precision), 0);
    expectClose(
      precision *
        T.sum(T.square(Model.from(exact).parts.representation.weightGaussian().mean)).item(),
      effective,
      0.1,
    );
    expect(precisionPath.length).toBeLessThan(9);
  });

  test("a solve that is cut short says so", async () => {
    const { diagnostics } = await sampledLaplace({
      network,
      evidenceSteps: 0,
      preconditionerRank: 0,
      solver: { type: "cg", maxIterations: 1 },
    }).fit(data);
    expect(diagnostics).toMatchObject({
      converged: false,
      warnings: [expect.stringMatching(/maxIterations/)],
    });
  });
});

test.each([
  [0, 0],
  [5, -3],
])(
  "MacKay's update on a line gives 1.278, and settles at 1.285, from the weights %i and %i",
  async (weight, bias) => {
    const { precisionPath, effectiveWeights } = await sampledLaplace({
      network: line(weight, bias),
      likelihood: QUARTER,
      evidenceSamples: 8000,
      samples: 8000,
    }).fit(THREE_POINTS);
    expectClose(
      [...precisionPath.flat(), effectiveWeights],
      [1, 1.278132, 1.284913, 1.679904],
      0.035,
    );
  },
);

test("the g-prior, unlike the isotropic one, ignores the scale ahead of a normalisation", async () => {
  const network = randomNetwork(
    [
      { type: "dense", units: 5 },
      { type: "layerNorm", epsilon: 1e-14, activation: "tanh" },
    ],
    [2],
    1,
  );
  const { architecture, weights } = network;
  const scaled = trainedNetwork({
    ...architecture,
    weights: { ...weights, dense0: T.treeMap((leaf) => T.mul(leaf, 10), weights.dense0) },
  });
  const data = { x: normal(1, [20, 2]), y: T.sin(T.sum(normal(1, [20, 2]), 1)).toArray() };
  const summaries = (prior) =>
    Promise.all(
      [network, scaled].map(async (own) => {
        const posterior = await sampledLaplace({
          network: own,
          prior,
          likelihood: gaussian({ noiseVariance: 0.1 }),
          evidenceSteps: 2,
          samples: 8,
          solver: { type: "cg", tolerance: 1e-10 },
        }).fit(data);
        return [
          ...posterior.priorPrecision,
          posterior.effectiveWeights,
          ...posterior.predict([[2, 2]]).epistemicVariance,
        ];
      }),
    );
  expectClose(...(await summaries("g")), 1e-6);
  const [plain, moved] = await summaries("isotropic");
  expect(Math.abs(Math.log(moved[0] / plain[0]))).toBeGreaterThan(0.01);
});

test("each layer can have its own precision, and the noise is found", async () => {
  const x = normal(1, [200, 1]);
  const data = { x, y: T.add(T.sin(T.mul(x, 2)), T.mul(normal(2, [200, 1]), 0.2)) };
  const posterior = await sampledLaplace({
    network: mlp({ hidden: [10], activation: "tanh" }),
    optimizer: adam({ learningRate: 0.03 }),
    steps: 1000,
    validationFraction: 0,
    priorGroups: "per-layer",
    solver: "matheron",
  }).fit(data);
  const { variance, epistemicVariance } = posterior.predict([0]);
  expect(new Set(posterior.priorPrecision).size).toBe(2);
  expectClose(
    Math.sqrt(variance[0] - epistemicVariance[0]),
    0.2 * Math.sqrt(T.mean(T.square(normal(2, [200, 1]))).item()),
    0.1,
    0,
  );
});

test("a sketch with more columns than the rank is exact", () =>
  check(
    fc.property(fc.integer({ min: 1, max: 6 }), fc.nat(99), (rank, seed) => {
      const matrix = T.gram(normal(seed, [20, rank]));
      const { values, vectors } = nystrom((v) => T.matmul(matrix, v), 20, rank + 3, key);
      expectClose(T.gram(T.mul(vectors, T.sqrt(values))), matrix, 1e-8);
    }),
    15,
  ));

test("too many draws are refused before any training", () =>
  expect(
    sampledLaplace({ network: mlp({ hidden: [2000, 2000] }) }).fit(THREE_POINTS),
  ).rejects.toThrow(/Lower samples/));
