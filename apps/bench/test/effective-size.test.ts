import { expectClose } from "#testing";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { estimateSpectralEss } from "../src/experiments/effective-size";

test.each([0, 0.5, 0.9])("an autoregression of %d has (1 − φ) / (1 + φ) of its draws", (phi) => {
  const draws = T.randomNormal(T.randomKey(0), [50_000]).toArray();
  for (let i = 1; i < draws.length; i++) draws[i] += phi * draws[i - 1];
  expectClose(estimateSpectralEss(draws) / draws.length, (1 - phi) / (1 + phi), 0.1, 0);
});

test("a chain that never moves has one draw", () => {
  expect(estimateSpectralEss([0.1, 0.1, 0.1, 0.1])).toBe(1);
});
