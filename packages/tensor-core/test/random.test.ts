import { check } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as T from "../src";

const N = 100_000;
const key = T.randomKey(0);

/** A sample mean lies within four standard errors of its expectation. */
function expectMean(draws, expected, variance) {
  expect(Math.abs(T.mean(T.cast(draws, "float64")).item() - expected)).toBeLessThan(
    4 * Math.sqrt(variance / draws.size),
  );
}

test("the hash is Threefry-2x32-20, by the known answer of Salmon et al. (2011)", () => {
  expect(T.splitKey(key)[0].data()[0]).toBe(0x6b200159 ^ 0x99ba4efe);
});

test.each(["float32", "float64"])(
  "draws in %s have the right moments and no correlation",
  (dtype) => {
    const u = T.randomUniform(key, [N], dtype);
    expectMean(u, 1 / 2, 1 / 12);
    expectMean(T.square(u), 1 / 3, 4 / 45);
    expect([T.min(u).item() > 0, T.max(u).item() < 1]).toEqual([true, true]);

    const [z, other] = T.splitKey(key).map((k) => T.randomNormal(k, [N], dtype));
    expectMean(z, 0, 1);
    expectMean(T.square(z), 1, 2);
    expectMean(T.square(T.square(z)), 3, 96);
    expectMean(T.mul(z, other), 0, 1);
    expectMean(T.mul(T.slice(z, 1, N), T.slice(z, 0, N - 1)), 0, 1);
    expectMean(T.randomBernoulli(key, 0.2, [N], dtype), 0.2, 0.16);
  },
);

test("whole numbers cover their range evenly", () => {
  const draws = T.randomInt(key, 3, [N]);
  for (const value of [0, 1, 2]) expectMean(T.equal(draws, value), 1 / 3, 2 / 9);
});

test("every order of three is equally likely", () => {
  const orders = T.splitKey(key, 1200).map((k) => T.randomPermutation(k, 3).data().join(""));
  for (const order of ["012", "021", "102", "120", "201", "210"]) {
    expectMean(T.tensor(orders.map((drawn) => Number(drawn === order))), 1 / 6, 5 / 36);
  }
});

test("splitting, folding and mapping over keys agree", () => {
  check(
    fc.property(fc.maxSafeInteger(), fc.nat(4), (seed, i) => {
      const root = T.randomKey(seed);
      expect(T.foldIn(root, i)).toEqual(T.splitKey(root, 5)[i]);
      const mapped = T.vmap((k) => T.randomUniform(k, [3]))(T.splitKeys(root, 5));
      expect(mapped.toArray()[i]).toEqual(T.randomUniform(T.foldIn(root, i), [3]).toArray());
    }),
    20,
  );
});

test("every bit of a seed counts, and a seed must be whole", () => {
  const draws = [0, 1, -1, 2 ** 32].map((seed) => T.randomUniform(T.randomKey(seed), []).item());
  expect(new Set(draws).size).toBe(4);
  expect(() => T.randomKey(0.5)).toThrow(/whole number/);
  expect(() => T.randomNormal(T.scalar(0), [2])).toThrow(/randomKey\(seed\)/);
});
