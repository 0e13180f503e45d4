import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import { ellipticalSliceSampler, hmcSampler, metropolisSampler, nutsSampler, sample } from "../src";
import { windowEdges } from "../src/samplers/tuning";
import { byCoordinate, expectMean } from "./support";

const gamma = (x) => T.sub(T.log(x), x);

describe.each([
  ["HMC", (f, options) => hmcSampler(f, { leapfrogSteps: 4, ...options })],
  ["NUTS", nutsSampler],
])("%s", (_, samplerOf) => {
  test("rejects proposals that are not finite, counts them, and shrinks its step", async () => {
    const fixed = await sample(samplerOf(gamma, { stepSize: 10 }), T.scalar(1), {
      warmup: 0,
      draws: 200,
    });
    expect(fixed.mixing.divergences).toBeGreaterThan(400);
    expect(fixed.warnings.join()).toMatch(/diverged/);
    expect(T.min(fixed.draws).item()).toBeGreaterThan(0);

    const tuned = await sample(samplerOf(gamma, { stepSize: 10 }), T.scalar(1), { warmup: 300 });
    expect(tuned.statistics.stepSize).toBeLessThan(2);
    expectMean(byCoordinate(tuned.draws)[0], 2, 0.3);
  });

  test("learns scales that differ a thousandfold, in a tree of mixed dtypes", async () => {
    const logDensity = ({ narrow, wide: [wide] }) =>
      T.mul(
        T.add(T.cast(T.square(T.div(narrow, 0.1)), "float64"), T.sum(T.square(T.div(wide, 100)))),
        -0.5,
      );
    const { draws, statistics } = await sample(
      samplerOf(logDensity),
      { narrow: T.scalar(0, "float32"), wide: [T.zeros([3])] },
      { chains: 2, warmup: 500 },
    );
    expect([draws.narrow.dtype, draws.wide[0].shape]).toEqual(["float32", [2, 1000, 3]]);
    expectMean(byCoordinate(T.square(draws.wide[0]))[0], 1e4, 3000);
    expect(statistics.stepSize).toBeGreaterThan(0.3);
  });
});

test.each([metropolisSampler, hmcSampler, nutsSampler, ellipticalSliceSampler])(
  "a factorisation that fails is a density of 0 (%#)",
  async (samplerOf) => {
    const { draws } = await sample(
      samplerOf((x) => T.sub(T.logDet(T.reshape(x, [1, 1])), x)),
      T.scalar(1),
      { warmup: 50, draws: 100, chains: 1 },
    );
    expect(T.min(draws).item()).toBeGreaterThan(0);
    expect(T.max(draws).item()).toBeGreaterThan(1.5);
  },
);

test.each([metropolisSampler, hmcSampler, nutsSampler, ellipticalSliceSampler])(
  "a start that is not finite is refused (%#)",
  (samplerOf) =>
    expect(sample(samplerOf(gamma), T.scalar(-1))).rejects.toMatchObject({
      name: "ChainError",
      chain: 1,
      step: 0,
    }),
);

test("NUTS is exact on a skewed target, with trajectories beyond the compiled depth", async () => {
  const logGamma = (x) => T.sub(T.mul(x, 2), T.exp(x));
  const { draws, statistics } = await sample(
    nutsSampler(logGamma, { stepSize: 0.1 }),
    T.scalar(0),
    { warmup: 0, draws: 2500 },
  );
  expect(statistics.leapfrogSteps).toBeGreaterThan(12);
  expectMean(byCoordinate(T.exp(draws))[0], 2, 0.15);
  expectMean(byCoordinate(T.exp(T.mul(draws, 2)))[0], 6, 1);
});

test("a step is a pure function of its state and key", () => {
  const sampler = nutsSampler(gamma);
  const state = sampler.init(T.scalar(1));
  const [a, b, c] = [1, 1, 2].map((seed) =>
    sampler.step(state, T.randomKey(seed))[0].position.item(),
  );
  expect([a === b, a === c, state.position.item()]).toEqual([true, false, 1]);
});

test("the windows of warm-up double, and leave room to settle the step", () => {
  expect(windowEdges(1000)).toEqual([75, 100, 150, 250, 450, 950]);
  expect([windowEdges(100), windowEdges(10)]).toEqual([[15, 80], []]);
});

test("a log density that is no scalar, and a start that is no tensor, are named", async () => {
  await expect(
    sample(
      nutsSampler((x) => x),
      T.zeros([3]),
    ),
  ).rejects.toThrow(/scalar tensor, not one of shape \[3\]/);
  await expect(sample(nutsSampler(gamma), [1, 2])).rejects.toThrow(
    /starts from a floating-point tensor/,
  );
});
