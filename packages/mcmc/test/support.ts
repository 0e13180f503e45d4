import * as T from "@fsvi/tensor-core";
import { expect } from "vitest";
import { effectiveSampleSize } from "../src";

export const average = (values) => values.reduce((a, b) => a + b) / values.length;

/** Each coordinate's draws, as an array for each chain. */
export const byCoordinate = (draws) =>
  T.moveAxis(T.reshape(draws, [...draws.shape.slice(0, 2), -1]), 2, 0).toArray();

export const combined = (a, b, f) =>
  a.map((chain, c) => chain.map((value, i) => f(value, b[c][i])));

export function monteCarloError(chains) {
  const mean = average(chains.flat());
  return Math.sqrt(
    average(chains.flat().map((value) => (value - mean) ** 2)) / effectiveSampleSize(chains),
  );
}

/** Within four Monte Carlo errors, which must be small enough to tell a wrong answer. */
export function expectMean(chains, expected, resolution) {
  const error = monteCarloError(chains);
  expect(4 * error, "the run is too short to tell").toBeLessThan(resolution);
  expect(
    Math.abs(average(chains.flat()) - expected) / error,
    `${average(chains.flat())} for ${expected}`,
  ).toBeLessThan(4);
}

/** @param resolution - The error that must be noticed, as a share of the deviations or their product. */
export function expectGaussian(draws, mean, covariance, resolution = 0.15) {
  const all = byCoordinate(draws);
  all.forEach((own, i) => {
    expectMean(own, mean[i], resolution * Math.sqrt(covariance[i][i]));
    for (let j = 0; j <= i; j++) {
      const products = combined(own, all[j], (a, b) => (a - mean[i]) * (b - mean[j]));
      expectMean(
        products,
        covariance[i][j],
        resolution * Math.sqrt(covariance[i][i] * covariance[j][j]),
      );
    }
  });
}

export const quadratic =
  (precision, mean = 0) =>
  (x) => {
    const gap = T.sub(x, T.tensor(mean));
    return T.mul(T.matmul(gap, T.matmul(T.tensor(precision), gap)), -0.5);
  };

export const inverse = (matrix) => T.factorize(T.tensor(matrix)).inverse().toArray();

/** The variance of many independent copies of a chain, which are the columns of its draws, with its standard error. */
export function pooledVariance(draws) {
  const each = T.mean(T.square(draws), [0, 1]).toArray();
  const mean = average(each);
  return { mean, error: Math.sqrt(average(each.map((v) => (v - mean) ** 2)) / each.length) };
}

export function expectVariance(draws, expected, resolution = 0.02) {
  const { mean, error } = pooledVariance(draws);
  expect(4 * error).toBeLessThan(resolution * expected);
  expect(Math.abs(mean - expected) / error, `${mean} for ${expected}`).toBeLessThan(4);
}
