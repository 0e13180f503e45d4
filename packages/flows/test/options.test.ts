import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import {
  affineCoupling,
  affineFlow,
  fitFlowToDensity,
  fitFlowToSamples,
  planarFlow,
  radialFlow,
  refine,
  splineCoupling,
} from "../src";

const target = (x) => T.mul(T.sum(T.square(x)), -0.5);
const short = { flow: affineFlow(), steps: 1 };

const expectOptionError = (call, name) =>
  expect(async () => call()).rejects.toMatchObject({
    name: "OptionError",
    message: expect.stringContaining(name),
  });

describe.each([
  ["planarFlow", planarFlow, ["layers"]],
  ["radialFlow", radialFlow, ["layers"]],
  ["affineCoupling", affineCoupling, ["layers"]],
  ["splineCoupling", splineCoupling, ["layers", "bins"]],
  [
    "fitFlowToDensity",
    (options) => fitFlowToDensity(target, { ...short, dimension: 1, ...options }),
    ["dimension", "steps", "batchSize"],
  ],
  [
    "fitFlowToSamples",
    (options) => fitFlowToSamples([0, 1], { ...short, ...options }),
    ["steps", "batchSize"],
  ],
  [
    "a distribution's sample",
    async (options) => (await fitFlowToSamples([0, 1], short)).sample(options),
    ["count"],
  ],
  [
    "refine",
    (options) => refine(undefined, undefined, options),
    ["steps", "batchSize", "predictiveSamples"],
  ],
])("%s", (_, call, counts) => {
  test.each(counts)("names a bad %s", async (name) => {
    for (const value of [0, 10.5, NaN, -1])
      await expectOptionError(() => call({ [name]: value }), name);
  });

  test("names an unknown option", () => expectOptionError(() => call({ depth: 3 }), "depth"));
});

test("fitFlowToDensity names a missing dimension or log density", async () => {
  await expectOptionError(() => fitFlowToDensity(target), "dimension");
  await expectOptionError(() => fitFlowToDensity({ dimension: 2 }), "logDensity");
});
