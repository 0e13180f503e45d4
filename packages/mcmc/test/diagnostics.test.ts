import { check, expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { expect, test } from "vitest";
import { effectiveSampleSize, nutsSampler, rHat, sample, tailEffectiveSampleSize } from "../src";

function autoregressive(phi, length = 10_000, seed = 0) {
  return T.randomNormal(T.randomKey(seed), [4, length])
    .toArray()
    .map((noise) => {
      let value = noise[0];
      return noise.map((e, i) => (value = i ? phi * value + Math.sqrt(1 - phi * phi) * e : e));
    });
}

test.each([0, 0.5, 0.9, -0.3])(
  "an autoregression with φ = %d has (1 − φ) / (1 + φ) of its length",
  (phi) => {
    const chains = autoregressive(phi);
    expectClose(effectiveSampleSize(chains), (40_000 * (1 - phi)) / (1 + phi), 0.1);
    expect(rHat(chains)).toBeLessThan(1.005);
  },
);

test("independent draws count in full in the tails, and sticky ones do not", () => {
  expectClose(tailEffectiveSampleSize(autoregressive(0)), 40_000, 0.1);
  expect(tailEffectiveSampleSize(autoregressive(0.9))).toBeLessThan(8000);
});

test("R-hat of a small case is as by hand", () => {
  const [a, b, c, d] = [1, 2, 3, 4].map((rank) => T.normalQuantile((rank - 0.375) / 4.25).item());
  const within = ((a - b) ** 2 + (c - d) ** 2) / 4;
  expectClose(rHat([[1, 2, 30, 40]]), Math.sqrt((within / 2 + (a + b - c - d) ** 2 / 8) / within));
});

test.each([
  ["a shifted chain", (v, chain) => v + (chain ? 0 : 2)],
  ["a wider chain", (v, chain) => v * (chain ? 1 : 5)],
  ["a drift that all share", (v, _, i) => v + i / 250],
])("R-hat notices %s", (_, changed) => {
  expect(
    rHat(autoregressive(0, 1000).map((chain, c) => chain.map((v, i) => changed(v, c, i)))),
  ).toBeGreaterThan(1.1);
});

test("the sizes depend on ranks alone, so heavy tails do no harm", () =>
  check(
    fc.property(fc.nat(1000), fc.integer({ min: 4, max: 60 }), (seed, length) => {
      const chains = autoregressive(0.3, length, seed);
      const warped = chains.map((chain) => Float64Array.from(chain, (v) => Math.exp(5 * v)));
      expect(effectiveSampleSize(warped)).toBe(effectiveSampleSize(chains));
      expect(tailEffectiveSampleSize(warped)).toBe(tailEffectiveSampleSize(chains));
    }),
  ));

test.each([
  [[1, 2, 3, 4], /for each chain/],
  [[[1, 2, 3, 4], null], /for each chain/],
  [[[1, 2, 3]], /4 draws or more/],
  [
    [
      [1, 2, 3, 4],
      [1, 2, 3, 4, 5],
    ],
    /Chain 1 has 5 draws/,
  ],
  [[[1, 2, NaN, 4]], /NaN at draw 2/],
  [[[1, 1, 1, 1]], /all the same/],
])("bad chains are named (%#)", (chains, message) => {
  for (const f of [rHat, effectiveSampleSize, tailEffectiveSampleSize])
    expect(() => f(chains)).toThrow(message);
});

test("chains in different modes give a warning", async () => {
  const twoModes = (x) => T.logSumExp(T.mul(T.square(T.sub(x, T.tensor([-10, 10]))), -5));
  let side = 1;
  const { mixing, warnings } = await sample(
    nutsSampler(twoModes),
    () => T.scalar(10 * (side = -side)),
    { warmup: 0, draws: 100 },
  );
  expect(mixing.bulkEss).toBeLessThan(10);
  expect(warnings).toEqual([expect.stringMatching(/have not mixed: R-hat is 1\.\d\d/)]);
});
