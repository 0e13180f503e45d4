import { check, expectClose } from "#testing";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import * as T from "../src";
import oracle from "./fixtures/special-functions.json";

const devices = T.deviceInfo().availableIsas.length > 0 ? ["js", "native"] : ["js"];
const between = (min, max) => fc.double({ min, max, noNaN: true });

// Φ(−30) from Laplace's continued fraction in 60-digit arithmetic. SciPy's is off by 6e-14 of it.
const TAIL_AT_30 = 4.906713927148187e-198;

describe.each(devices)("%s", (device) => {
  beforeAll(() => T.setDevice(device));

  test.each(oracle.cases)(`$name agrees with ${oracle.origin}`, ({ name, x, value }) => {
    const expected = value.map((stored, i) =>
      name === "logNormalCdf" && x[i] === 30 ? -TAIL_AT_30 : stored,
    );
    expectClose(T[name](T.tensor(x)), expected, 4e-15, 1e-300);
  });

  test("recurrences and reflections hold across every branch", () => {
    check(
      fc.property(fc.integer({ min: -500, max: 2000 }), (k) => {
        const x = k / 100 + 0.003;
        const step = (f) => T.sub(f(x + 1), f(x));
        expectClose(step(T.lgamma), Math.log(Math.abs(x)), 1e-12);
        expectClose(step(T.digamma), 1 / x, 1e-10);
        expectClose(step(T.trigamma), -1 / x ** 2, 1e-7);
      }),
      200,
    );
  });

  test("the quantile inverts the distribution function", () => {
    check(
      fc.property(between(-37, 2), (x) => expectClose(T.normalQuantile(T.normalCdf(x)), x, 1e-14)),
      200,
    );
  });

  test("limits and poles", () => {
    const ends = T.tensor([-Infinity, Infinity, NaN]);
    expect(T.erf(ends).toArray()).toEqual([-1, 1, NaN]);
    expect(T.normalCdf(ends).toArray()).toEqual([0, 1, NaN]);
    expectClose(T.logNormalCdf(ends), [-Infinity, 0, NaN]);
    expect(T.normalQuantile(T.tensor([0, 1, 2])).toArray()).toEqual([-Infinity, Infinity, NaN]);
    expect(T.lgamma(T.tensor([0, -3, Infinity])).toArray()).toEqual([Infinity, Infinity, Infinity]);
    expectClose(T.grad(T.logNormalCdf)(T.scalar(-1e4)), 1e4 + 1e-4, 1e-14);
  });
});

test("the arcsine is Math.asin, with its derivative", () => {
  const values = [-1, -0.999999, -0.3, 0, 1e-200, 0.5, 0.71, 1 - 1e-12, 1];
  expectClose(T.asin(T.tensor(values)), values.map(Math.asin), 1e-15, 1e-300);
  expectClose(T.grad(T.asin)(T.scalar(0.6)), 1.25);
});

test("a Gauss-Hermite rule of any size has the normal's moments", () => {
  for (const count of [1, 2, 3, 4, 9, 16, 25, 64, 300]) {
    const moment = (power) =>
      T.gaussHermite((f) => T.pow(f, power), T.scalar(0), T.scalar(4), count).item();
    expectClose([moment(0), moment(2)], [1, count > 1 ? 4 : 0], 1e-10);
  }
  expect(() => T.gaussHermiteNodes(T.scalar(0), T.scalar(1), 2.5)).toThrow(/not 2.5/);
});
