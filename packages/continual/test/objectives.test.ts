import { bernoulli, categorical, gaussian, mlp } from "@fsvi/model";
import { runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { centralDifference, check, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { fromp, sequentialKl } from "../src";
import { fullLike } from "../src/core/weights";
import { computeCoupling } from "../src/objectives/coupling";
import { bindWeightKl } from "../src/objectives/divergences";
import {
  invertKernel,
  computePredictionKernel,
  quadraticForm,
} from "../src/objectives/memorable-past";
import { computeMoments } from "../src/objectives/sequential-kl";
import { blobs, jacobian, normal, getState, withOnes } from "./support";

const buildMlp = (hidden, inputs, outputs, activation = "tanh") =>
  mlp({ hidden, activation, dtype: "float64" }).build([inputs], outputs);

function randomMeanField(architecture, seed) {
  const mean = architecture.init(T.randomKey(seed));
  return {
    mean,
    logVariance: T.treeMap(
      (e) => T.sub(T.mul(e, 0.5), 2),
      T.randomNormalLike(mean, T.randomKey(seed + 100)),
    ),
  };
}

describe("the sequential divergence", () => {
  const network = buildMlp([4, 5], 3, 2);
  const x = normal(1, [6, 3]);
  const q = randomMeanField(network, 1);
  const p = randomMeanField(network, 2);

  test("of N(1, 0.5) from N(0, 2) is 0.568147, as that of the weights is", () => {
    const line = buildMlp([], 1, 1);
    const normals = (mean, variance) => ({
      mean: fullLike(line.init(T.randomKey(0)), mean),
      logVariance: fullLike(line.init(T.randomKey(0)), Math.log(variance)),
    });
    expectClose(sequentialKl(line, normals(1, 0.5), 2, T.zeros([1, 1])), 0.568147, 1e-6);
    expectClose(bindWeightKl(normals(0, 2))(normals(1, 0.5)), 2 * 0.568147, 1e-6);
  });

  test("has the variances of the full Jacobian", () => {
    const j = jacobian((w) => network.apply(w, x), q.mean);
    expectClose(
      computeMoments(network, q, x, { covariance: "diagonal" }).covariance,
      T.matmul(T.square(j), T.exp(T.ravelTree(q.logVariance))),
    );
  });

  test.each(["diagonal", "full"])(
    "with a %s covariance has the gradient of finite differences, unless the Jacobian is detached",
    (covariance) => {
      const direction = normal(3, T.ravelTree(q).shape);
      const slope = (options) =>
        T.matmul(
          T.ravelTree(
            T.grad((at) => sequentialKl(network, at, p, x, { covariance, ...options }))(q),
          ),
          direction,
        ).item();
      const [expected] = centralDifference((t) =>
        sequentialKl(network, T.unravelTree(q, T.add(T.ravelTree(q), T.mul(direction, t))), p, x, {
          covariance,
        }).item(),
      );
      expectClose(slope(), expected, 1e-6);
      expect(Math.abs(slope({ detachJacobian: true }) / expected - 1)).toBeGreaterThan(1e-3);
    },
  );

  test("equals that of a linear model's weights at as many points, and is smaller at fewer", () => {
    const line = buildMlp([], 3, 1);
    check(
      fc.property(fc.nat(1000), (seed) => {
        const a = randomMeanField(line, seed);
        const b = randomMeanField(line, seed + 1);
        const at = (rows) =>
          sequentialKl(line, a, b, T.slice(x, 0, rows), {
            covariance: "full",
            jitter: 1e-14,
          }).item();
        const ofWeights = bindWeightKl(b)(a).item();
        expectClose(at(4), ofWeights, 1e-7);
        expect(at(2)).toBeLessThan(ofWeights);
      }),
      10,
    );
  });

  test("vanishes for the same function, however a ReLU layer is scaled", () => {
    const relu = buildMlp([4], 3, 2, "relu");
    const before = randomMeanField(relu, 1);
    const factors = { dense0: { weight: 3, bias: 3 }, dense1: { weight: 1 / 3, bias: 1 } };
    const mapped = (tree, f) =>
      Object.fromEntries(
        Object.entries(factors).map(([name, own]) => [
          name,
          { weight: f(tree[name].weight, own.weight), bias: f(tree[name].bias, own.bias) },
        ]),
      );
    const after = {
      mean: mapped(before.mean, T.mul),
      logVariance: mapped(before.logVariance, (v, c) => T.add(v, 2 * Math.log(c))),
    };
    const [value, gradient] = T.valueAndGrad((at) => sequentialKl(relu, at, before, x))(after);
    expectClose([value.item(), T.max(T.abs(T.ravelTree(gradient))).item()], [0, 0], 1e-10);
    expect(bindWeightKl(before)(after).item()).toBeGreaterThan(10);
  });

  test.each([0, -1, NaN])("refuses white noise of variance %d", (variance) =>
    expect(() => sequentialKl(network, q, variance, x)).toThrow(/option "prior"/),
  );

  test("doubles when each point is listed twice", () =>
    expectClose(
      sequentialKl(network, q, p, T.concat([x, x])),
      T.mul(sequentialKl(network, q, p, x), 2),
    ));
});

describe("fromp", () => {
  test("regularises a logistic model by the precision of its weights, whatever the probabilities", () => {
    const line = buildMlp([], 2, 1);
    const x = normal(2, [3, 2]);
    const { mean, logVariance } = randomMeanField(line, 4);
    const variances = T.treeMap((v) => T.exp(v), logVariance);
    const inverse = invertKernel(
      T.slice(computePredictionKernel(line, { likelihood: bernoulli() }, mean, variances, x), 1, 2),
      0,
    );
    const probability = (vector) => T.sigmoid(line.apply(T.unravelTree(mean, vector), x));
    const old = probability(T.ravelTree(mean));
    const slope = T.grad((vector) =>
      T.mul(quadraticForm(T.sub(probability(vector), old), inverse), 0.5),
    );
    expectClose(slope(T.ravelTree(mean)), [0, 0, 0]);
    expectClose(
      T.vmap((unit) => T.jvp(slope, T.ravelTree(mean), unit)[1])(T.eye(3)),
      T.div(T.eye(3), T.ravelTree(variances)),
      1e-8,
    );
  });

  test("adds the diagonal of the Gauss-Newton matrix after a task", async () => {
    const network = mlp({ hidden: [4], dtype: "float64" });
    const data = blobs([0, 1], 1, 10);
    const { mean, curvature } = getState(
      await fromp({ network, steps: 5, standardize: false }).learn(data),
    ).posterior;
    const outputs = (w) =>
      network.build([2], 3).apply({ dense0: w.dense0, dense1: w["dense1#0"] }, data.x);
    const j = jacobian(outputs, mean);
    const p = T.softmax(outputs(mean));
    const lambda = T.mul(T.expandDims(p, -1), T.sub(T.eye(3), T.expandDims(p, 1)));
    expectClose(T.ravelTree(curvature), T.sum(T.mul(j, T.matmul(lambda, j)), [0, 1]), 1e-10);
  });
});

describe("the coupling of sfr", () => {
  const exactly = { jitter: 1e-14, curvatureFloor: 0 };

  test("is the curvature of each row when all are stored, and the identity for an absent class", () => {
    const network = buildMlp([20], 2, 3);
    const x = normal(1, [4, 2]);
    const weights = network.init(T.randomKey(1));
    const rows = { x, y: T.oneHot([0, 1, 0, 1], 3) };
    const coupling = runWorkSync(
      computeCoupling(
        network,
        weights,
        { likelihood: categorical(), likelihoodParams: {} },
        rows,
        x,
        exactly,
      ),
    );
    const p = T.unstack(T.softmax(network.apply(weights, x)), 1);
    expectClose(
      coupling,
      T.stack([
        ...p.slice(0, 2).map((own) => T.mul(T.eye(4), T.mul(own, T.sub(1, own)))),
        T.eye(4),
      ]),
      1e-8,
    );
  });

  test("is estimated closely from a fifth of the rows, when few of them have any curvature", () => {
    const line = buildMlp([], 2, 2);
    const weight = T.tensor([
      [16, -16],
      [0, 0],
    ]);
    const weights = { dense0: { weight, bias: T.zeros([2]) } };
    const x = normal(1, [1000, 2]);
    const y = T.softmax(line.apply(weights, x));
    const observation = { likelihood: categorical(), likelihoodParams: {} };
    const compute = (curvatureRows) =>
      runWorkSync(
        computeCoupling(line, weights, observation, { x, y }, normal(2, [3, 2]), {
          ...exactly,
          curvatureRows,
        }),
      );
    const exact = compute(undefined);
    const sumSquares = (values) => T.sum(T.square(values)).item();
    expect(Math.sqrt(sumSquares(T.sub(compute(200), exact)) / sumSquares(exact))).toBeLessThan(0.1);
    expectClose(compute(1000), exact, 0, 0);
  });

  test("carries the whole curvature of a linear model in as many points as it has weights", () => {
    const line = buildMlp([], 2, 1);
    const x = normal(1, [9, 2]);
    const likelihood = gaussian({ noiseVariance: 0.5 });
    const noise = likelihood.init(T.ones([1, 1]), T.ones([1]));
    const points = normal(2, [3, 2]);
    const [coupling] = T.unstack(
      runWorkSync(
        computeCoupling(
          line,
          line.init(T.randomKey(1)),
          { likelihood, likelihoodParams: noise },
          { x, y: T.zeros([9, 1]) },
          points,
          exactly,
        ),
      ),
    );
    const z = withOnes(points);
    expectClose(
      T.matmul(T.transpose(z), T.matmul(coupling, z)),
      T.mul(T.gram(T.transpose(withOnes(x))), 2),
      1e-8,
    );
  });
});
