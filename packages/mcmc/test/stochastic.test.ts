// Stationary variances that are known exactly, measured on many independent coordinates at once.
import { expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import {
  cyclicalSteps,
  isgdSampler,
  polynomialSteps,
  sample,
  sghmcSampler,
  sgldSampler,
} from "../src";
import { drawFastNormals } from "../src/samplers/stochastic";
import { chooseKeptSteps } from "../src/chains/plan";
import {
  byCoordinate,
  expectGaussian,
  expectMean,
  expectVariance,
  inverse,
  quadratic,
} from "./support";

const COPIES = 1000;
const lengths = { chains: 1, warmup: 500, draws: 200, thin: 20 };
const bowl = (curvature, noise) => (x, key) =>
  T.sum(
    T.add(T.mul(T.square(x), -curvature / 2), T.mul(T.mul(x, noise), T.randomNormal(key, x.shape))),
  );
const clockAt = (step, warmup, steps = 1) => ({
  step: T.scalar(step),
  warmup,
  steps,
  isWarmup: step < warmup,
  startsPeriod: false,
});

describe("SGLD", () => {
  test.each([1, 0.5])("has the variance T / (1 − ε/2) at T = %d", async (temperature) => {
    const { draws } = await sample(
      sgldSampler(bowl(1, 0), { stepSize: 0.1, temperature }),
      T.zeros([COPIES]),
      lengths,
    );
    expectVariance(draws, temperature * 1.0526316);
  });

  test("stops with the step and a remedy when it becomes non-finite", async () => {
    const error = await sample(
      sgldSampler((x) => T.sub(T.log(x), x), { stepSize: 10 }),
      T.scalar(1),
    ).catch((e) => e);
    expect(error).toMatchObject({ name: "ChainError", chain: 1 });
    expect(error.message).toBe(
      `Chain 1 stopped at step ${error.step}: the log density is NaN. Lower the step size.`,
    );
    expect(error.step).toBeGreaterThan(1);
  });

  test("a step can be compiled into a loop", () => {
    const sampler = sgldSampler(bowl(1, 0), { stepSize: 0.1 });
    const next = (state, i) => sampler.step(state, T.foldIn(T.randomKey(1), i))[0];
    const start = sampler.init(T.ones([2]));
    expectClose(T.loop(3, next, start).position, [0, 1, 2].reduce(next, start).position);
  });
});

describe("SGHMC", () => {
  test.each(["float32", "float64"])(
    "its %s noise is standard normal, and its pairs are independent",
    (dtype) => {
      const [a, b] = T.unstack(
        T.cast(drawFastNormals(T.zeros([2, 500_000], dtype), T.randomKey(0)), "float64"),
      );
      const moments = [
        a,
        T.square(a),
        T.pow(b, 4),
        T.mul(a, b),
        T.square(T.mul(a, b)),
        T.less(1, b),
      ];
      moments.forEach((values, i) => {
        const error = Math.sqrt(
          T.mean(T.square(T.sub(values, T.mean(values)))).item() / values.size,
        );
        expect(Math.abs(T.mean(values).item() - [0, 1, 3, 0, 1, 0.158655][i])).toBeLessThan(
          4 * error,
        );
      });
    },
  );

  test("takes the noise of the gradient out of its own", async () => {
    const sampler = sghmcSampler(bowl(4, 10), { stepSize: 0.1, friction: 0.1 });
    // One step of warm-up from an endless memory leaves V at 100.
    const frozen = {
      ...sampler,
      init(position) {
        const moments = {
          memory: T.full([COPIES], 1e30),
          mean: T.zeros([COPIES]),
          square: T.full([COPIES], 100),
        };
        return { ...sampler.init(position), moments };
      },
    };
    expectVariance(
      (await sample(frozen, T.zeros([COPIES]), { ...lengths, thin: 100 })).draws,
      0.250263,
    );
  });

  test.each([1, 0.25])(
    "gives the posterior of a linear regression, its covariance times T = %d",
    async (temperature) => {
      const x = T.tensor([
        [1, 0],
        [1, 1],
        [1, 2],
      ]);
      const y = T.tensor([1, 2, 2]);
      const logDensity = (w, key) => {
        const row = T.randomInt(key, 3, []);
        return T.sub(
          T.mul(T.square(T.sub(T.matmul(T.gather(x, row), w), T.gather(y, row))), -6),
          T.sum(T.square(w)),
        );
      };
      const covariance = inverse([
        [14, 12],
        [12, 22],
      ]);
      const mean = T.matmul(T.tensor(covariance), T.tensor([20, 24])).toArray();
      const sampler = sghmcSampler(logDensity, {
        stepSize: 0.04 * Math.sqrt(temperature),
        friction: 0.1,
        temperature,
      });
      const { draws } = await sample(sampler, T.tensor(mean), { draws: 600, thin: 150 });
      expectGaussian(draws, mean, T.mul(T.tensor(covariance), temperature).toArray(), 0.25);
    },
  );

  test("says when the batches alone overheat it", async () => {
    const { statistics, warnings } = await sample(sghmcSampler(bowl(1, 1000)), T.zeros([4]), {
      ...lengths,
      draws: 10,
    });
    expect(statistics.clamped).toBe(1);
    expect(warnings.join()).toMatch(/overheats 100%/);
  });

  test("alternates with a Gibbs step", async () => {
    // s ~ N(0, 1) and x ~ N(s, 1), so that x ~ N(0, 2).
    const gibbs = {
      every: 20,
      draw: (x, key) => T.add(T.mul(x, 0.5), T.mul(T.randomNormal(key, x.shape), Math.SQRT1_2)),
    };
    const sampler = sghmcSampler((x, _, s) => T.mul(T.sum(T.square(T.sub(x, s))), -0.5), {
      stepSize: 0.05,
      friction: 0.2,
      gibbs,
    });
    expectVariance(
      (await sample(sampler, T.zeros([COPIES]), { ...lengths, warmup: 2000, thin: 100 })).draws,
      2,
      0.05,
    );
  });
});

describe("isotropic SGD", () => {
  test("takes one step as by hand", () => {
    const sampler = isgdSampler((x) => T.matmul(x, T.tensor([-2, 4])));
    const key = T.randomKey(3);
    const [state] = sampler.step(
      { position: T.zeros([2]), halfVariance: T.tensor([1, 3]), lambda: T.scalar(10) },
      key,
      clockAt(1, 1),
    );
    const [first, second] = T.randomNormal(T.foldIn(T.splitKey(key)[1], 0), [2]).toArray();
    expectClose(state.halfVariance, [1.5, 5.5]);
    expectClose(state.position, [-0.2 + 0.412311 * first, 0.4 + 0.3 * second], 1e-6);
  });

  const pair = (position, key) =>
    T.add(bowl(1, 2)(position[0], T.foldIn(key, 0)), bowl(4, 4)(position[1], T.foldIn(key, 1)));
  test.each([
    [{}, [1.052632, 0.3125]],
    [{ temperature: 0.1 }, [0.100503, 0.02551]],
    [{ addNoise: false }, [0.210526, 0.25]],
  ])("has the variances of a quadratic with known noise, given %o", async (options, expected) => {
    const sampler = isgdSampler(pair, {
      ...options,
      halfVariance: [T.full([COPIES], 2), T.full([COPIES], 8)],
    });
    // Each pair of coordinates stands for a group of its own.
    const paired = {
      ...sampler,
      init: (position) => ({ ...sampler.init(position), lambda: [T.scalar(10), T.scalar(10)] }),
    };
    const { draws } = await sample(paired, [T.zeros([COPIES]), T.zeros([COPIES])], {
      ...lengths,
      thin: 60,
    });
    expected.forEach((variance, i) => expectVariance(draws[i], variance, 0.03));
  });

  test("finds λ in warm-up, and samples a conjugate mean with real batches", async () => {
    const y = T.tensor(Array.from({ length: 1000 }, (_, i) => (i % 2 ? 1.5 : -0.5)));
    const logDensity = (theta, key) =>
      T.mul(
        T.add(
          T.mul(T.sum(T.square(T.sub(T.gather(y, T.randomInt(key, 1000, [10])), theta))), 100),
          T.square(theta),
        ),
        -0.5,
      );
    const measuring = isgdSampler(logDensity);
    const warm = T.loop(
      20_000,
      (state, i) =>
        measuring.step(state, T.foldIn(T.randomKey(0), i), {
          ...clockAt(0, 1),
          step: T.cast(i, "float64"),
        })[0],
      measuring.init(T.scalar(0.4995)),
    );
    expectClose(warm.lambda, 50_000, 4 * Math.sqrt(2 / 20_000));
    expect(warm.position.item()).toBe(0.4995);

    const { draws } = await sample(
      isgdSampler(logDensity, { halfVariance: T.scalar(50_000) }),
      T.scalar(0.5),
      { thin: 50 },
    );
    expectGaussian(draws, [0.4995], [[0.001009]]);
  });

  test("is SGLD where the gradient has no noise", () => {
    const start = T.tensor([1, -2]);
    const key = T.randomKey(5);
    const moved = (sampler) => sampler.step(sampler.init(start), key)[0].position;
    expectClose(
      moved(isgdSampler(bowl(3, 0), { halfVariance: T.zeros([2]), maxStepSize: 0.05 })),
      moved(sgldSampler(bowl(3, 0), { stepSize: 0.05 })),
    );
  });

  test("has the covariance (A − A²/2λ)⁻¹ whatever the noise", async () => {
    const a = [
      [3, 2],
      [2, 4],
    ];
    const logDensity = (x, key) =>
      T.add(quadratic(a)(x), T.matmul(x, T.mul(T.tensor([1, 3]), T.randomNormal(key, [2]))));
    const { draws } = await sample(
      isgdSampler(logDensity, { halfVariance: T.tensor([0.5, 4.5]) }),
      T.zeros([2]),
      { draws: 4000, thin: 5 },
    );
    expectGaussian(
      draws,
      [0, 0],
      inverse([
        [1.7, 0.6],
        [0.6, 2],
      ]),
      0.08,
    );
  });

  test("has one λ for each layer, or one for all", () => {
    const halfVariance = { a: { weight: T.tensor([1, 2]), bias: T.scalar(3) }, b: T.tensor([4]) };
    const lambdas = (groups) =>
      T.treeLeaves(
        isgdSampler(() => T.scalar(0), { halfVariance, groups }).init(halfVariance).lambda,
      ).map((x) => x.item());
    expect([lambdas("layer"), lambdas("all")]).toEqual([
      [6, 6, 4],
      [10, 10, 10],
    ]);
  });

  test("needs a warm-up, and says when its step is at its bound", async () => {
    await expect(sample(isgdSampler(bowl(1, 0)), T.zeros([2]), { warmup: 0 })).rejects.toThrow(
      /needs some/,
    );
    const { warnings } = await sample(isgdSampler(bowl(1, 0), { maxStepSize: 0.1 }), T.zeros([2]), {
      warmup: 5,
      draws: 10,
    });
    expect(warnings.join()).toMatch(/too little noise/);
  });
});

describe("schedules", () => {
  test("a polynomial one ends at its final share", () => {
    expectClose(polynomialSteps({ final: 0.01 }).at(T.tensor([0, 1])).rate, [1, 0.01]);
  });

  test("a cyclical one explores without noise, and keeps draws only afterwards", () => {
    const schedule = cyclicalSteps({ cycles: 2, exploration: 0.6 });
    const { rate, heat } = schedule.at(T.tensor([0, 0.25, 0.4, 0.5]));
    expectClose(
      [rate.toArray(), heat.toArray()],
      [
        [1, 0.5, 0.0954915, 1],
        [0, 0, 1, 0],
      ],
      1e-6,
    );
    expect([...chooseKeptSteps({ warmup: 100, draws: 4, thin: 10 }, schedule.keptAt)]).toEqual([
      116, 120, 136, 140,
    ]);
    expect(() => chooseKeptSteps({ warmup: 0, draws: 40, thin: 1 }, schedule.keptAt)).toThrow(
      /Raise thin/,
    );
  });

  test("cycles find both modes where their last steps alone stay in one", async () => {
    const twoModes = (x) => T.logSumExp(T.mul(T.square(T.sub(x, T.tensor([-2, 2]))), -5));
    const run = async (options) =>
      byCoordinate(
        T.less(
          0,
          (
            await sample(sgldSampler(twoModes, options), T.scalar(2), {
              chains: 1,
              warmup: 0,
              draws: 400,
              thin: 50,
            })
          ).draws,
        ),
      )[0];
    expect((await run({ stepSize: 0.01 })).flat().every(Boolean)).toBe(true);
    expectMean(
      await run({ stepSize: 0.21, schedule: cyclicalSteps({ cycles: 400, exploration: 0 }) }),
      0.5,
      0.3,
    );
  });
});
