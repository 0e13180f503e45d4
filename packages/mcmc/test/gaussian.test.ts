// One harness for every sampler: the mean and covariance of a correlated Gaussian.
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  cyclicalSteps,
  ellipticalSliceSampler,
  hmcSampler,
  isgdSampler,
  metropolisSampler,
  nutsSampler,
  polynomialSteps,
  sample,
  sghmcSampler,
  sgldSampler,
} from "../src";
import { expectGaussian, inverse, quadratic } from "./support";

const mean = [1, -2];
const covariance = [
  [1, 1.4],
  [1.4, 4],
];
const target = quadratic(inverse(covariance), mean);
const noisy = (deviation) => (x, key) =>
  T.add(target(x), T.mul(T.matmul(x, T.randomNormal(key, [2])), deviation));
const wide = quadratic([
  [1 / 9, 0],
  [0, 1 / 9],
]);
const start = (key) => T.randomNormal(key, [2]);

// The steps are short enough that their bias, under 2%, is far below the Monte Carlo error.
test.each([
  ["Metropolis", metropolisSampler(target), { draws: 3000, thin: 4 }],
  ["HMC", hmcSampler(target, { leapfrogSteps: 3 }), { draws: 3000 }],
  ["NUTS", nutsSampler(target), { draws: 2500 }],
  [
    "elliptical slice",
    ellipticalSliceSampler(
      (x) => T.sub(target(x), wide(x)),
      (key) => T.mul(start(key), 3),
    ),
    { draws: 2000, thin: 3 },
  ],
  ["SGLD", sgldSampler(noisy(0.3), { stepSize: 0.02 }), { draws: 1200, thin: 100 }],
  [
    "SGLD, falling",
    sgldSampler(noisy(0.3), { stepSize: 0.04, schedule: polynomialSteps({ final: 0.5 }) }),
    { draws: 1000, thin: 100 },
  ],
  [
    "SGLD, cyclical",
    sgldSampler(noisy(0.3), {
      stepSize: 0.06,
      schedule: cyclicalSteps({ cycles: 2, exploration: 0.1 }),
    }),
    { draws: 1500, thin: 130 },
  ],
  ["SGHMC", sghmcSampler(noisy(3), { stepSize: 0.2, friction: 0.2 }), { draws: 1000, thin: 50 }],
  [
    "isotropic SGD",
    isgdSampler(noisy(7), { halfVariance: T.full([2], 24.5) }),
    { draws: 1200, thin: 100 },
  ],
])("%s", async (_, sampler, lengths) => {
  const { draws, mixing, warnings } = await sample(sampler, start, { warmup: 500, ...lengths });
  expectGaussian(draws, mean, covariance, 0.2);
  expect(mixing.rHat).toBeLessThan(1.01);
  expect(warnings).toEqual([]);
});

test("the harness fails a sampler that is a quarter too hot", async () => {
  const { draws } = await sample(
    nutsSampler((x) => T.div(target(x), 1.25)),
    start,
    { warmup: 200, draws: 2500 },
  );
  expect(() => expectGaussian(draws, mean, covariance, 0.3)).toThrow(/ for /);
});
