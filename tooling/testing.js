// Helpers for the tests of every package.
import fc from "fast-check";
import { expect } from "vitest";

const flat = (value) => [value?.toArray?.() ?? value].flat(Infinity);

/** Every entry is within `tolerance` of its expected value, relative to max(floor, |expected|). */
export function expectClose(actual, expected, tolerance = 1e-12, floor = 1) {
  const [got, want] = [flat(actual), flat(expected)];
  expect(got.length, "number of entries").toBe(want.length);
  const wrong = got.findIndex((value, i) => {
    if (!Number.isFinite(want[i])) return !Object.is(value, want[i]);
    return !(Math.abs(value - want[i]) <= tolerance * Math.max(floor, Math.abs(want[i])));
  });
  expect(wrong, `entry ${wrong} is ${got[wrong]}, not ${want[wrong]}`).toBe(-1);
}

/** Checks a fast-check property on a fixed sequence of cases. */
export const check = (property, numRuns = 50) => fc.assert(property, { seed: 1, numRuns });

/** The central difference at 0 of a function from a number to a number or nested numbers. */
export function centralDifference(f, step = 1e-5) {
  const [up, down] = [flat(f(step)), flat(f(-step))];
  return up.map((value, i) => (value - down[i]) / (2 * step));
}
