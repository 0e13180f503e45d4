import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import {
  crankNicolsonSampler,
  cyclicalSteps,
  ellipticalSliceSampler,
  hmcSampler,
  isgdSampler,
  manifoldLangevinSampler,
  metropolisSampler,
  nutsSampler,
  polynomialSteps,
  riemannianSampler,
  sample,
  sghmcSampler,
  sgldSampler,
} from "../src";

const target = (x) => T.mul(T.sum(T.square(x)), -0.5);
const start = T.zeros([2]);
const sampler = sgldSampler(target, { stepSize: 0.1 });
const short = { chains: 1, warmup: 2, draws: 4 };

const expectOptionError = (call, name) =>
  expect(async () => call()).rejects.toMatchObject({
    name: "OptionError",
    message: expect.stringContaining(name),
  });

const badCounts = [0, 10.5, NaN, -1, Infinity];
const badSizes = [0, NaN, -1, Infinity];
const badShares = [1.5, NaN, -1];
const tuning = { stepSize: badSizes, targetAcceptance: badShares };

describe.each([
  ["metropolisSampler", (options) => metropolisSampler(target, options), tuning],
  ["crankNicolsonSampler", (options) => crankNicolsonSampler(target, options), tuning],
  ["hmcSampler", (options) => hmcSampler(target, options), { ...tuning, leapfrogSteps: badCounts }],
  ["nutsSampler", (options) => nutsSampler(target, options), { ...tuning, maxDepth: badCounts }],
  [
    "sgldSampler",
    (options) => sgldSampler(target, { stepSize: 0.1, ...options }),
    { stepSize: badSizes, temperature: badSizes, schedule: ["linear"] },
  ],
  [
    "sghmcSampler",
    (options) => sghmcSampler(target, options),
    {
      stepSize: badSizes,
      friction: badShares,
      gibbs: badCounts.map((every) => ({ draw: () => null, every })),
    },
  ],
  [
    "isgdSampler",
    (options) => sample(isgdSampler(target, options), start, short),
    {
      maxStepSize: badSizes,
      groups: ["row"],
      halfVariance: [2, [1, 1], T.tensor([1, -1]), T.full([2], NaN), [start, start]],
    },
  ],
  ["polynomialSteps", polynomialSteps, { final: [...badSizes, 1e-300], power: badSizes }],
  ["cyclicalSteps", cyclicalSteps, { cycles: badCounts, exploration: badShares }],
  [
    "sample",
    (options) => sample(sampler, start, { ...short, ...options }),
    {
      chains: badCounts,
      draws: badCounts,
      thin: badCounts,
      warmup: [10.5, NaN, -1],
      seed: [0.5, NaN],
      checkpointSeconds: [NaN, -1],
    },
  ],
])("%s", (_, call, badValues) => {
  test.each(Object.entries(badValues))("names a bad %s", async (name, values) => {
    for (const value of values) await expectOptionError(() => call({ [name]: value }), name);
  });

  test("names an unknown option", () => expectOptionError(() => call({ steps: 3 }), "steps"));
});

test.each([
  ["logDensity", () => metropolisSampler({ stepSize: 1 })],
  ["logDensity", () => hmcSampler()],
  ["logDensity", () => nutsSampler(start)],
  ["logDensity", () => sgldSampler(null, { stepSize: 1 })],
  ["logDensity", () => sghmcSampler()],
  ["logDensity", () => isgdSampler()],
  ["logLikelihood", () => crankNicolsonSampler()],
  ["drawPrior", () => ellipticalSliceSampler(target, { stepSize: 1 })],
  ["metric", () => manifoldLangevinSampler(target)],
  ["metric", () => riemannianSampler(target, T.eye(2))],
])("a %s that is no function is named (%#)", (name, call) => expectOptionError(call, name));

test("sample checks a user's own sampler", async () => {
  await expectOptionError(() => sample(target, start, short), "init and step");
  for (const period of badCounts)
    await expectOptionError(() => sample({ ...sampler, period }, start, short), "period");
  for (const keptAt of [() => NaN, (share) => 2 * share, (share) => -2 * share])
    await expectOptionError(() => sample({ ...sampler, keptAt }, start, short), "keptAt");
});

test("isgdSampler takes a halfVariance that is being traced", () => {
  const step = (halfVariance) => {
    const isgd = isgdSampler(target, { halfVariance });
    return isgd.step(isgd.init(start), T.randomKey(0))[0].position;
  };
  expect(T.jit(step)(T.ones([2])).shape).toEqual([2]);
});
