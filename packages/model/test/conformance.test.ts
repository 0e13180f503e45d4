import { describe, expect, test } from "vitest";
import { dropout, ensemble, map, mlp } from "../src";
import { ConformanceError, conformanceChecks } from "../src/conformance";

const small = {
  network: mlp({ hidden: [16, 16] }),
  steps: 500,
  optimizer: { type: "adam", learningRate: 0.03 },
};

describe.each([
  map(small),
  ensemble({ ...small, members: 2 }),
  dropout({ ...small, predictiveSamples: 30 }),
])("$name", (method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

describe("the suite catches a method that", () => {
  const sound = map({ ...small, steps: 100 });
  let calls = 0;
  test.each([
    ["cannot learn a curve", map({ ...small, network: mlp({ hidden: [] }) }), /learns a curve/],
    [
      "cannot learn a boundary",
      map({ ...small, network: mlp({ hidden: [] }) }),
      /learns a boundary/,
    ],
    [
      "ignores its seed",
      { ...sound, fit: (data) => sound.fit(data, { seed: calls++ }) },
      /seed repeats/,
    ],
    [
      "ignores its signal",
      { ...sound, fit: (data, options) => sound.fit(data, { ...options, signal: undefined }) },
      /signal/,
    ],
    ["does not standardise", map({ ...small, steps: 100, standardize: false }), /units/],
  ])("%s", async (_, method, name) => {
    await expect(
      conformanceChecks(method)
        .find((check) => name.test(check.name))
        .run(),
    ).rejects.toThrow(ConformanceError);
  });
});
