import { tensor } from "@fsvi/tensor-core";
import {
  average,
  type Checks,
  ensure,
  ensureClose,
  ensureRejects,
  cacheFit,
  OWN,
  wave,
  WAVE_NOISE,
} from "./support";

const small = wave(24, 1);
const getFit = cacheFit((method) => method.fit(small, OWN));
const probe = wave(10, 2);

export const regressionChecks: Checks = {
  async "it learns a curve, with error bars that cover"(method) {
    const test = wave(300, 4);
    const p = (await method.fit(wave(120, 3), OWN)).predict(test.x);
    const rmse = Math.sqrt(average(p.mean.map((m, i) => (m - test.y[i]) ** 2)));
    ensure(rmse < 2 * WAVE_NOISE, `the test error is under twice the noise, but it is ${rmse}`);
    const { lower, upper } = p.interval(0.9);
    const coverage = average(test.y.map((y, i) => Number(lower[i] <= y && y <= upper[i])));
    ensure(coverage > 0.75, `90% intervals cover most targets, but they cover ${coverage}`);
    const nll = -average(p.logProb(test.y));
    ensure(nll < 0.3, `the density is sharp as well, but the negative log likelihood is ${nll}`);
  },

  async "the predictive is one consistent distribution"(method) {
    const p = (await getFit(method)).predict(probe.x);
    ensure(
      p.mean.length === 10 && p.mean.every(Number.isFinite),
      "there is one finite mean per row",
    );
    ensure(
      p.epistemicVariance.every((v, i) => v >= 0 && v < p.variance[i]),
      "epistemic variance is part of the total",
    );
    const below = p.quantile(0.2999);
    const above = p.quantile(0.3001);
    ensureClose(
      p.cdf(below),
      below.map(() => 0.2999),
      1e-9,
      "the distribution function inverts the quantile",
    );
    const mass = p
      .logProb(p.quantile(0.3))
      .map((logP, i) => Math.exp(logP) * (above[i] - below[i]));
    ensureClose(
      mass,
      mass.map(() => 0.0002),
      1e-7,
      "the density is the slope of the distribution function",
    );
  },

  async "answers follow the units of the data"(method) {
    const a = 1e4;
    const b = 1e6;
    const changeUnits = (x: number[][]) =>
      x.map(([first, second]) => [1000 * first + 1.7e9, second / 1024]);
    const p = (await getFit(method)).predict(probe.x);
    const q = (
      await method.fit({ x: changeUnits(small.x), y: small.y.map((y) => a * y + b) }, OWN)
    ).predict(changeUnits(probe.x));
    ensureClose(
      q.mean.map((m) => (m - b) / a),
      p.mean,
      0.01,
      "means move with the targets",
    );
    ensureClose(
      q.variance.map((v) => Math.sqrt(v) / a),
      p.variance.map(Math.sqrt),
      0.01,
      "deviations scale and do not shift",
    );
    ensureClose(
      q.logProb(q.mean).map((l) => l + Math.log(a)),
      p.logProb(p.mean),
      0.05,
      "log densities fall by log a",
    );
  },

  async "lists, columns and tensors give the same result"(method) {
    const p = (await getFit(method)).predict(probe.x);
    const q = (await method.fit({ x: tensor(small.x), y: small.y.map((y) => [y]) }, OWN)).predict(
      tensor(probe.x),
    );
    ensure(typeof q.mean[0] === "number", "one output gives numbers");
    ensureClose(
      q.logProb(probe.y.map((y) => [y])),
      p.logProb(probe.y),
      0,
      "[n] and [n, 1] targets agree",
    );
    await ensureRejects(() => p.logProb([probe.y]), "DataError", /\[1, 10\].*\[10, 1\]/);
  },

  async "each output gets its own noise"(method) {
    const { x } = wave(80, 5);
    const one = wave(80, 6);
    const other = wave(80, 7);
    const y = x.map(([a], i) => [10 * a + 0.1 * one.y[i], 10 * other.y[i]]);
    const p = (await method.fit({ x, y }, OWN)).predict([[0, 0]]);
    const [first, second] = p.variance[0] as number[];
    ensure(
      4 * first < second,
      `the noisy output has the wider error bar, but the variances are ${first} and ${second}`,
    );
    ensure(p.logProb([[0, 0]]).length === 1, "a row has one joint density");
  },

  async "constant columns, a constant target and a single row are fine"(method) {
    for (const x of [
      [
        [0, 5],
        [1, 5],
        [2, 5],
      ],
      [[1, 5]],
    ]) {
      const p = (await method.fit({ x, y: x.map(() => 3) })).predict([[1, 5.1]]);
      ensureClose(p.mean, [3], 0.15, "the mean is the constant");
      ensure(
        p.variance[0] > 0 && p.variance[0] < 10,
        `the variance is moderate, but it is ${p.variance[0]}`,
      );
    }
  },

  async "repeated inputs are fine"(method) {
    const p = (await method.fit({ x: [1, 1, 1, 1], y: [1, 2, 3, 2] })).predict([1]);
    ensureClose(p.mean, [2], 0.25, "the mean is that of the repeats");
    ensure(
      p.variance[0] > 0.2 && p.variance[0] < 5,
      `the variance reflects their spread, but it is ${p.variance[0]}`,
    );
  },
};
