import { expect, test } from "vitest";
import * as T from "../src";

const key = T.randomKey(1);
const matrix = T.eye(2);
const vector = T.ones([2]);
const solve = (options) => T.conjugateGradients((v) => v, vector, options);
const solveTriangular = (options) => T.solveTriangular(matrix, vector, options);
const scan = (options) => T.scan((carry, x) => [carry, x], null, vector, options);

test.each([
  ["tensor", (options) => T.tensor([1], options)],
  ["setDevice", (options) => T.setDevice("js", options)],
  ["choleskyWithJitter", (options) => T.choleskyWithJitter(matrix, options)],
  ["factorize", (options) => T.factorize(matrix, options)],
  ["solveTriangular", solveTriangular],
  ["conjugateGradients", solve],
  ["conv2d", (options) => T.conv2d(T.ones([1, 1, 1]), T.ones([1, 1, 1, 1]), options)],
  ...["sum", "mean", "max", "min"].map((name) => [name, (options) => T[name](vector, 0, options)]),
  ["scan", scan],
])("%s refuses an unknown option, and options that are not an object", (_, call) => {
  expect(() => call({ typo: 1 })).toThrow(T.DTypeError);
  expect(() => call({ typo: 1 })).toThrow(/Unknown option "typo"/);
  expect(() => call("float32")).toThrow(/must be an object, not "float32"/);
});

test("tensor can be passed to Array.map", () => {
  expect([[1], [2]].map(T.tensor).map((x) => x.item())).toEqual([1, 2]);
});

test.each([
  ["count of loop", (count) => T.loop(count, T.neg, vector)],
  ["count of splitKey", (count) => T.splitKey(key, count)],
  ["count of linspace", (count) => T.linspace(0, 1, count)],
  ["length of arange", T.arange],
  ["size of eye", T.eye],
  ["length of oneHot", (length) => T.oneHot([0], length)],
  ["length of scatterAdd", (length) => T.scatterAdd(vector, [0, 0], length)],
  ["length of randomPermutation", (length) => T.randomPermutation(key, length)],
  ["margin after of pad", (margin) => T.pad(vector, [[0, margin]])],
  ["maxIterations of conjugateGradients", (maxIterations) => solve({ maxIterations })],
])("the %s must be a whole number from 0", (name, call) => {
  for (const count of [-1, 10.5, NaN, Infinity, "2"]) {
    expect(() => call(count)).toThrow(T.FsviError);
    expect(() => call(count)).toThrow(name);
  }
});

test.each([
  ["tolerance", [NaN, Infinity, "0.1", null], (tolerance) => solve({ tolerance })],
  ["initial", [0, null, [1, 1]], (initial) => solve({ initial })],
  ["preconditioner", [matrix, 1], (preconditioner) => solve({ preconditioner })],
  ["maxJitter", [NaN, -1, 2, "0.1", null], (maxJitter) => T.factorize(matrix, { maxJitter })],
  ["transpose", ["false", 1], (transpose) => solveTriangular({ transpose })],
  ["upper", ["false", 0], (upper) => solveTriangular({ upper })],
  ["keepDims", ["false"], (keepDims) => T.sum(vector, 0, { keepDims })],
  ["reverse", ["false"], (reverse) => scan({ reverse })],
  ["probability", [NaN, -0.1, 1.1], (probability) => T.randomBernoulli(key, probability, [2])],
  ["dtype", ["int32", "float16"], (dtype) => T.randomNormal(key, [2], dtype)],
  ["dtype", ["float16"], (dtype) => T.resultShape((x) => x, [[2]], dtype)],
])("a bad %s gets a typed error that names it", (name, values, call) => {
  for (const value of values) {
    expect(() => call(value)).toThrow(T.FsviError);
    expect(() => call(value)).toThrow(name);
  }
});
