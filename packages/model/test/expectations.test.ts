import { expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  categorical,
  expectedLogLikelihood,
  gaussian,
  logLikelihood,
  map,
  ordinal,
  poisson,
  probit,
  robustMax,
  volatility,
} from "../src";

const row = (...values) => T.tensor([values]);
const expected = (likelihood, params, mean, variance, y, alpha) =>
  expectedLogLikelihood(
    likelihood,
    params,
    { mean: row(...mean), variance: row(...variance) },
    row(...y),
    alpha,
  );

test.each([
  [0, -2.216952],
  [0.5, -1.504906],
  [1, -1.207367],
])("Gaussian noise at α = %d is as by hand, and by quadrature", (alpha, value) => {
  const likelihood = gaussian({ noiseVariance: 0.3 });
  const params = { logNoise: T.tensor([Math.log(0.3)]) };
  expectClose(expected(likelihood, params, [0.2], [0.5], [1], alpha), value, 1e-6);
  expectClose(
    expected({ ...likelihood, noiseVariance: undefined }, params, [0.2], [0.5], [1], alpha),
    value,
    1e-5,
  );
});

test("counts, a probit and the robust maximum are as by hand", () => {
  expectClose(
    expected(poisson(), { offset: T.tensor([Math.log(0.5)]) }, [0.2], [0.4], [3]),
    -4.017113,
    1e-6,
  );
  expectClose(expected(probit(), {}, [0], [1], [0, 1]), -1, 1e-8);
  expectClose(expected(robustMax(), {}, [0.5, 0, -0.5], [1, 0.5, 2], [1, 0, 0]), -3.524769, 1e-5);
});

test("a softmax over Gaussians is near the integral of its one difference", () => {
  const exact = T.gaussHermite((f) => T.neg(T.softplus(T.neg(f))), T.scalar(1), T.scalar(1));
  expectClose(expected(categorical(), {}, [1, 0], [0.5, 0.5], [1, 0]), exact, 0.04);
});

test.each([20, 48, 64])("%d points integrate powers exactly", (count) => {
  expectClose(
    [0, 2, 8].map((power) =>
      T.gaussHermite((f) => T.pow(f, power), T.scalar(0), T.scalar(1), count).item(),
    ),
    [1, 1, 105],
  );
});

test("stratified numbers have the mean 0 and the variance 1", () => {
  const normals = T.stratifiedNormals(9, 3);
  expectClose(
    [T.mean(normals, 0).toArray(), T.mean(T.square(normals), 0).toArray()],
    [0, 0, 0, 1, 1, 1],
  );
});

test("ordered classes are as by hand, and finite far away", () => {
  const likelihood = ordinal({ thresholds: [-1, 1], deviation: 0.7 });
  const slopes = (f) => T.jvp(likelihood.logProbabilities, f, row(1))[1];
  expectClose(T.exp(likelihood.logProbabilities(row(0.3))), [0.031645, 0.809699, 0.158655], 1e-6);
  expectClose(
    T.jvp(slopes, row(0.3), row(1)).map((t) => t.toArray()),
    [-3.210442, -0.301441, 2.178765, -1.789438, -1.033634, -1.634495],
    1e-6,
  );
  expectClose(T.square(likelihood.fisherFactor({}, row(0.3))), 1.152881, 1e-6);
  expect([...slopes(row(60)).data()].every(Number.isFinite)).toBe(true);
  expect(() => likelihood.latents(4)).toThrow(/4 classes need 3/);
});

test("volatility is the logarithm of a deviation", () => {
  expectClose(
    logLikelihood(volatility(), {}, row(0.5), row(2)),
    -0.5 - 2 / Math.E - Math.log(2 * Math.PI) / 2,
  );
});

test("a method that follows gradients refuses the robust maximum", () =>
  expect(
    map({ likelihood: robustMax() }).fit({ x: [0, 1], y: [0, 1], task: "classification" }),
  ).rejects.toThrow(/Use categorical, or svgp/));
