import { gaussian, mlp, OptionError } from "@fsvi/model";
import { gpPrior, rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import {
  fitDirichlet,
  functionPenalty,
  functionSpaceKl,
  gfsvi,
  linearizedNll,
  particleDirections,
  regularizedKl,
  steinScore,
  weightKl,
  weightPenalty,
} from "../src";
import { column, key, line, lineQ } from "./support";

const x = column([-1, 0, 2]);
const covariance = T.expandDims(T.eye(3), 0);
const probabilities = T.tensor([
  [0.7, 0.3],
  [0.4, 0.6],
]);
const batch = { x, y: x, weights: T.full([3], 1 / 3), total: 3 };
const model = { architecture: line, likelihood: gaussian() };

const withOptions = {
  fitDirichlet: (options) => fitDirichlet(probabilities, options),
  steinScore: (options) => steinScore(x, options),
  particleDirections: (options) => particleDirections("svgd", x, x, options),
  functionSpaceKl: (options) =>
    functionSpaceKl(line, lineQ, lineQ, x, key, { variant: "full", jitter: 1e-6, ...options }),
  linearizedNll: (options) =>
    linearizedNll(model, lineQ, { logNoise: T.zeros([1]) }, batch, { samples: 1, key, ...options }),
};

function expectOptionError(call, name) {
  expect(call).toThrow(OptionError);
  expect(call).toThrow(`"${name}"`);
}

describe("a bad value is refused by name", () => {
  test.each([
    ["fitDirichlet", "iterations", [-1, 10.5, NaN]],
    ["fitDirichlet", "least", [-1, NaN, 1e13]],
    ["fitDirichlet", "most", [0, -1, NaN]],
    ["steinScore", "share", [0, -1, 10.5, NaN]],
    ["steinScore", "ridge", [-1, NaN]],
    ["steinScore", "bandwidth", [0, NaN]],
    ["particleDirections", "bandwidth", [0, -1, NaN]],
    ["functionSpaceKl", "variant", ["diagonal", undefined]],
    ["functionSpaceKl", "jitter", [-1, NaN, undefined]],
    ["functionSpaceKl", "linearizePriorAt", ["mean"]],
    ["linearizedNll", "samples", [0, -1, 10.5, NaN]],
  ])("%s, %s", (name, option, values) => {
    for (const value of values)
      expectOptionError(() => withOptions[name]({ [option]: value }), option);
  });

  test.each([
    ["priorVariance", (value) => weightKl(lineQ, value), [0, -1, NaN, undefined]],
    ["gamma", (value) => regularizedKl(line, lineQ, x, covariance, value), [-1, NaN]],
    ["flow", (value) => particleDirections(value, x, x), ["sgld", "toString"]],
    ["scale", (value) => weightPenalty(lineQ.mean, value), [0, -1, NaN]],
    ["degreesOfFreedom", (value) => weightPenalty(lineQ.mean, 1, value), [0, -1, NaN]],
    [
      "degreesOfFreedom",
      (value) => functionPenalty(T.expandDims(x, 0), covariance, value),
      [2, 0, NaN],
    ],
  ])("the argument %s (%#)", (name, call, values) => {
    for (const value of values) expectOptionError(() => call(value), name);
  });
});

test.each(Object.keys(withOptions))("%s refuses an unknown option", (name) => {
  expect(() => withOptions[name]({})).not.toThrow();
  expectOptionError(() => withOptions[name]({ weights: 1 }), "weights");
});

test("a NaN sample does not pass for a converged Dirichlet precision", () => {
  const samples = T.concat([probabilities, T.tensor([[NaN, 0.5]])]);
  expect(fitDirichlet(samples).toArray()).toEqual([NaN, NaN]);
});

test("gfsvi raises γ after a failed factorisation in another copy of tensor-core", async () => {
  const gp = gpPrior(rbf(), { optimize: false });
  let failures = 1;
  const prior = {
    ...gp,
    async fit(...args) {
      const fitted = await gp.fit(...args);
      const covariance = (points) => {
        if (failures === 0) return fitted.covariance(points);
        failures -= 1;
        throw Object.assign(new Error("pivot 0"), { name: "NotPositiveDefiniteError" });
      };
      return { ...fitted, covariance };
    },
  };
  const method = gfsvi({ prior, network: mlp({ hidden: [] }), contextPoints: 2, steps: 2 });
  const { diagnostics } = await method.fit({ x: [0, 1, 2], y: [0, 1, 0] }, { safeguards: false });
  expect(diagnostics.warnings).toEqual([expect.stringMatching(/gamma was raised/)]);
});
