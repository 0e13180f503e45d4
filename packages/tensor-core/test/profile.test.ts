import { expect, test } from "vitest";
import * as T from "../src";
import { normal } from "./cases";

test("a profile names what ran while it was on, inside loops too, and changes no result", () => {
  const f = T.jit((x) =>
    T.cholesky(T.addDiagonal(T.gram(T.loop(2, (h) => T.tanh(T.matmul(h, x)), x)), 1)),
  );
  const x = normal(1, [9, 9]);
  const plain = f(x);
  const profile = T.startProfile();
  expect([f(x), f(x), f(x)]).toEqual([plain, plain, plain]);
  const entries = profile.stop();
  f(x);

  expect(profile.stop()).toEqual(entries);
  expect(entries.find(({ operation }) => operation === "cholesky float64[9, 9]").calls).toBe(3);
  expect(entries.map(({ operation }) => operation)).toContain("tanh float64[9, 9]");
  const times = entries.map(({ milliseconds }) => milliseconds);
  expect(times).toEqual(times.toSorted((a, b) => b - a));
});
