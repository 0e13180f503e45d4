import {
  adam,
  bernoulli,
  categorical,
  cosineDecay,
  gaussian,
  logLikelihood,
  mlp,
  trainedNetwork,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { check, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { adapt } from "../src";
import { weightings } from "../src/adapt/weighting";
import { applyInverseLink } from "../src/objectives/targets";
import { flattenLinear, jacobian, normal, plane, ridge, withOnes } from "./support";

const NOISE = 0.5;
const LIKELIHOODS = [
  ["gaussian", gaussian({ noiseVariance: NOISE }), 2],
  ["bernoulli", bernoulli(), 1],
  ["categorical", categorical(), 3],
];

const listRows = (count) => Array.from({ length: count }, (_, row) => row);
const norm = (vector) => Math.sqrt(T.sum(T.square(vector)).item());

/** A random network on random inputs, and weights that are `distance` times a normal draw away. */
function createProblem({ hidden, likelihood, outputs, rows, stored, seed = 1, distance = 0.3 }) {
  const network = mlp({ hidden, activation: "tanh", dtype: "float64" });
  const oldWeights = network.build([3], outputs).init(T.randomKey(seed));
  const base = trainedNetwork({ network, inputShape: [3], outputs, weights: oldWeights });
  const likelihoodParams = likelihood.init(T.ones([1, outputs]), T.ones([outputs]));
  const inputs = normal(seed + 1, [rows, 3]);
  const noise = T.randomNormalLike(oldWeights, T.randomKey(seed + 2));
  const weights = T.treeMap((old, draw) => T.add(old, T.mul(draw, distance)), oldWeights, noise);
  const observation = { likelihood, likelihoodParams };
  const problem = { base, observation, inputs, memoryRows: listRows(stored) };

  const apply = (at) => base.architecture.apply(at, inputs);
  const targets = applyInverseLink(likelihood, apply(oldWeights));
  const loss = (f) => T.neg(T.sum(logLikelihood(likelihood, likelihoodParams, f, targets)));
  const fullJacobian = T.reshape(jacobian(apply, weights), [rows * outputs, -1]);
  const residuals = T.reshape(T.grad(loss)(apply(weights)), [-1]);
  return {
    inputs,
    residuals,
    fullJacobian,
    memoryJacobian: T.slice(fullJacobian, 0, stored * outputs),
    fullGradient: T.matmul(residuals, fullJacobian),
    curvature: T.reshape(jacobian(T.grad(loss), apply(weights)), [rows * outputs, -1]),
    computeGradient: (name) => T.ravelTree(weightings[name](problem)(weights)),
  };
}

/** The pseudo-inverse of a symmetric matrix. */
function invert(matrix) {
  const { values, vectors } = T.eigh(matrix);
  const inverses = T.where(T.less(1e-10, values), T.div(1, values), 0);
  return T.matmul(T.mul(vectors, inverses), T.transpose(vectors));
}

describe.each(LIKELIHOODS)("with the %s likelihood", (_, likelihood, outputs) => {
  const deep = { hidden: [12], likelihood, outputs, rows: 6 };

  test.each(["first-order", "second-order"])(
    "%s weights are 1 when all rows are stored",
    (name) => {
      const { computeGradient, fullGradient } = createProblem({ ...deep, stored: 6 });
      expectClose(computeGradient(name), fullGradient, 1e-6);
    },
  );

  test.each(Object.keys(weightings))("the %s gradient is 0 at the old weights", (name) => {
    const { computeGradient } = createProblem({ ...deep, hidden: [], stored: 2, distance: 0 });
    expect(norm(computeGradient(name))).toBeLessThan(1e-12);
  });

  test("first-order weights are those of equation D.6", () => {
    const { computeGradient, fullGradient, memoryJacobian } = createProblem({ ...deep, stored: 2 });
    const weighted = T.matmul(
      invert(T.gram(memoryJacobian)),
      T.matmul(memoryJacobian, fullGradient),
    );
    expectClose(computeGradient("first-order"), T.matmul(weighted, memoryJacobian), 1e-7);
  });

  test("second-order weights are those of equation D.10", () => {
    const problem = createProblem({ ...deep, stored: 2 });
    const { fullJacobian, memoryJacobian, curvature, residuals } = problem;
    const size = 2 * outputs;
    const pseudoInverse = T.matmul(T.transpose(memoryJacobian), invert(T.gram(memoryJacobian)));
    const interpolation = T.matmul(fullJacobian, pseudoInverse);
    const memoryCurvature = T.slice(T.slice(curvature, 0, size), 0, size, 1);
    const b = [
      T.transpose(interpolation),
      curvature,
      interpolation,
      invert(memoryCurvature),
    ].reduce((left, right) => T.matmul(left, right));
    const expected = T.matmul(T.matmul(b, T.slice(residuals, 0, size)), memoryJacobian);
    expectClose(problem.computeGradient("second-order"), expected, 1e-7);
  });

  test.each(["first-order", "optimal"])("%s is exact for a linear model of full rank", (name) => {
    const problem = createProblem({ ...deep, hidden: [], rows: 20, stored: 4 });
    expectClose(problem.computeGradient(name), problem.fullGradient, 1e-6);
  });
});

const logistic = { likelihood: bernoulli(), outputs: 1, rows: 15 };

test("first-order weights never leave more error than none", () =>
  check(
    fc.property(fc.nat(1000), fc.integer({ min: 1, max: 15 }), (seed, stored) => {
      const problem = createProblem({ ...logistic, hidden: [5], stored, seed });
      const measureError = (gradient) => norm(T.sub(gradient, problem.fullGradient));
      const unweighted = T.matmul(T.slice(problem.residuals, 0, stored), problem.memoryJacobian);
      expect(measureError(problem.computeGradient("first-order"))).toBeLessThan(
        measureError(unweighted) + 1e-4,
      );
    }),
    10,
  ));

test.each([1, 2, 3])("%i singular vectors leave the error of equation 5.53", (stored) => {
  const problem = createProblem({ ...logistic, hidden: [], stored });
  const { values, vectors } = T.eigh(T.gram(withOnes(problem.inputs)));
  const squares = T.mul(values, T.square(T.matmul(problem.residuals, vectors)));
  const expected = Math.sqrt(T.sum(T.slice(squares, 0, 15 - stored)).item());
  const error = T.sub(problem.computeGradient("optimal"), problem.fullGradient);
  expect(norm(error)).toBeCloseTo(expected, 9);
});

describe("adapt", () => {
  const first = plane(1);
  const second = plane(2);
  const optimizer = adam({ learningRate: 0.05, schedule: cosineDecay({ final: 0 }) });
  const options = { inputs: first.x, priorPrecision: 2, memoryRows: 3, optimizer };

  function fitLine(tasks, dtype = "float64") {
    const [a, b, bias] = ridge(tasks, 2).mean.toArray();
    return trainedNetwork({
      network: mlp({ hidden: [], dtype }),
      inputShape: [2],
      outputs: 1,
      weights: { dense0: { weight: [[a], [b]], bias: [bias] } },
    });
  }

  describe.each(Object.keys(weightings))("with the %s weighting and 3 of 12 rows", (weighting) => {
    test.each([
      ["adding rows", [first], { add: second }, [first, second], 2],
      ["adding rows in batches", [first], { add: second, batchSize: 5 }, [first, second], 2, 0.02],
      ["removing rows", [first, second], { remove: second }, [first], 2],
      ["a new prior", [first], { newPriorPrecision: 9 }, [first], 9],
    ])("%s equals retraining a line", async (_, before, change, after, precision, tolerance) => {
      const adapted = await adapt(fitLine(before), { ...options, ...change, weighting });
      expectClose(flattenLinear(adapted.weights), ridge(after, precision).mean, tolerance ?? 1e-5);
    });

    test("it works in float32, with more stored rows than weights", async () => {
      const change = { add: second, weighting, memoryRows: 12 };
      const adapted = await adapt(fitLine([first], "float32"), { ...options, ...change });
      expectClose(flattenLinear(adapted.weights), ridge([first, second], 2).mean, 1e-3);
    });
  });

  test("without a weighting, those 3 rows are not enough", async () => {
    const adapted = await adapt(fitLine([first]), { ...options, add: second });
    const error = T.sub(flattenLinear(adapted.weights), ridge([first, second], 2).mean);
    expect(norm(error)).toBeGreaterThan(0.05);
  });

  test.each([
    [{ optimizer: "lbfgs" }, /cannot go with lbfgs/],
    [{ structure: "full" }, /give only one/],
    [{ columns: [0] }, /cannot go with columns/],
    [{ memoryRows: 0, add: second }, /at least one of the inputs/],
    [{ weighting: "optimal" }, /needs a linear model/],
    [{ inputs: T.zeros([9000, 2]), memoryRows: 9000 }, /Use fewer memoryRows/],
  ])("bad request %# is named", async (change, message) => {
    const network = mlp({ hidden: [3] });
    const weights = network.build([2], 1).init(T.randomKey(0));
    const base = trainedNetwork({ network, inputShape: [2], outputs: 1, weights });
    await expect(adapt(base, { ...options, weighting: "first-order", ...change })).rejects.toThrow(
      message,
    );
  });
});
