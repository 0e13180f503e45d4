// Helpers for the tests of every package.
import fc from "fast-check";
import { expect } from "vitest";

const flatten = (value) => [value?.toArray?.() ?? value].flat(Infinity);

/** Every entry is within `tolerance` of its expected value, relative to max(floor, |expected|). */
export function expectClose(actual, expected, tolerance = 1e-12, floor = 1) {
  const got = flatten(actual);
  const want = flatten(expected);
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
  const up = flatten(f(step));
  const down = flatten(f(-step));
  return up.map((value, i) => (value - down[i]) / (2 * step));
}

/** Noisy 6 x 6 images of a bar at a random place: horizontal in class 0 and vertical in class 1. */
export function bars(count, seed = 1) {
  const noise = fc.sample(fc.noBias(fc.nat(99)), { seed, numRuns: 37 * count });
  const y = Array.from({ length: count }, (_, i) => i % 2);
  const pixel = (i, row, column) =>
    Number((y[i] ? column : row) === noise[37 * i + 36] % 6) +
    noise[37 * i + 6 * row + column] / 400;
  const six = [0, 1, 2, 3, 4, 5];
  return {
    x: y.map((_, i) => six.map((row) => six.map((column) => pixel(i, row, column)))),
    y,
    task: "classification",
  };
}

/** An idx file of unsigned bytes. */
export function idxFile(shape, values) {
  const header = Buffer.from([0, 0, 8, shape.length, ...shape.flatMap(() => [0, 0, 0, 0])]);
  shape.forEach((extent, axis) => header.writeUInt32BE(extent, 4 + 4 * axis));
  return Buffer.concat([header, Buffer.from(values)]);
}

/** A table's cells, row by row. */
export function rowsOf(table) {
  const columns = table.columns.map((name) => table.cells(name));
  return Array.from({ length: table.rowCount }, (_, row) => columns.map((cells) => cells[row]));
}

/** Seeded copies of a file, each with a few bytes changed, cut, added or moved, mostly within its first `head` bytes. */
export function mutations(bytes, count, head = bytes.length) {
  const place = fc.oneof({ weight: 4, arbitrary: fc.nat(head - 1) }, fc.nat(bytes.length - 1));
  const byte = fc.oneof(
    fc.nat(255),
    fc.constantFrom(0, 255, ...Buffer.from('0123456789-e.",:[]{}')),
  );
  const kind = fc.constantFrom(
    "set",
    "set",
    "set",
    "digit",
    "digit",
    "digit",
    "drop",
    "add",
    "cut",
    "copy",
  );
  const edits = fc.noBias(
    fc.array(fc.tuple(kind, place, byte, place), { minLength: 1, maxLength: 3 }),
  );
  return fc.sample(edits, { seed: 1, numRuns: count }).map((editsOfCopy) => {
    const changed = [...bytes];
    for (const [edit, at, value, from] of editsOfCopy) {
      // Changing a digit keeps JSON valid, and so reaches the checks behind it.
      const digit = changed.findIndex((code, i) => i >= at && code >= 48 && code <= 57);
      if (edit === "set") changed[at] = value;
      else if (edit === "digit") changed[Math.max(digit, 0)] = 48 + (value % 10);
      else if (edit === "drop") changed.splice(at, 1);
      else if (edit === "add") changed.splice(at, 0, value);
      else if (edit === "cut") changed.splice(at);
      else changed.copyWithin(at, from, from + 8);
    }
    return Uint8Array.from(changed);
  });
}

/** Fits counts that rise from 10 to 40, and expects intervals that cover the truth at both ends and do not overlap. */
export async function expectRisingCounts(method, rows) {
  const x = Array.from({ length: rows }, (_, i) => i / (rows - 1));
  const y = x.map((v, i) => Math.round(10 + 30 * v) + (i % 3) - 1);
  const { lower, upper } = (await method.fit({ x, y })).predict([0.1, 0.9]).interval(0.9);
  const order = [lower[0], 13, upper[0], lower[1], 37, upper[1]];
  expect(
    order.every((value, i) => i === 0 || order[i - 1] < value),
    `${order} rises`,
  ).toBe(true);
}
