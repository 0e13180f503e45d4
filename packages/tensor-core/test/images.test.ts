import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as T from "../src";
import { normal } from "./cases";

const range = (length) => Array.from({ length }, (_, i) => i);
const image = (rows) => T.expandDims(T.tensor(rows), -1);

test("conv2d is the sum that defines it", () => {
  const small = fc.integer({ min: 1, max: 3 });
  check(
    fc.property(small, small, small, fc.nat(2), (height, width, stride, padding) => {
      const x = normal(1, [6, 5, 2]);
      const w = normal(2, [height, width, 2, 3]);
      const y = T.conv2d(x, w, { stride, padding });
      const pixels = x.toArray();
      const taps = w.toArray();
      const at = (i, j, f) => {
        let total = 0;
        for (const p of range(height))
          for (const q of range(width))
            for (const c of range(2))
              total +=
                (pixels[i * stride + p - padding]?.[j * stride + q - padding]?.[c] ?? 0) *
                taps[p][q][c][f];
        return total;
      };
      const count = (length, size) => Math.floor((length + 2 * padding - size) / stride) + 1;
      expect(y.shape).toEqual([count(6, height), count(5, width), 3]);
      expectClose(
        y,
        range(y.shape[0]).map((i) =>
          range(y.shape[1]).map((j) => range(3).map((f) => at(i, j, f))),
        ),
      );
    }),
  );
});

test("same padding puts an odd pixel after, and never counts in a pool", () => {
  const x = image([[-1, -2, -3]]);
  expectClose(T.conv2d(x, T.ones([1, 2, 1, 1]), { padding: "same" }), [-3, -5, -3]);
  expectClose(T.maxPool2d(x, { size: [1, 2], padding: "same" }), [-1, -3]);
  expectClose(T.averagePool2d(x, { size: [1, 2], padding: "same" }), [-1.5, -3]);
  expectClose(
    T.averagePool2d(
      image([
        [1, 2, 3, 4],
        [5, 6, 7, 8],
      ]),
    ),
    [3.5, 5.5],
  );
});

test("a maximum keeps NaN, and gives a tie's derivative to the first", () => {
  expectClose(
    T.maxPool2d(
      image([
        [1, NaN, 3, 2],
        [5, 0, 1, 1],
      ]),
    ),
    [NaN, 3],
  );
  expectClose(
    T.grad((x) => T.sum(T.maxPool2d(x)))(
      image([
        [0, 2],
        [2, 2],
      ]),
    ),
    [0, 1, 0, 0],
  );
});

test("upsampling repeats pixels, or interpolates between their centres", () => {
  const x = image([[0, 4]]);
  expectClose(T.upsample2d(x), [0, 0, 4, 4, 0, 0, 4, 4]);
  expectClose(T.upsample2d(x, { factor: [1, 2], interpolation: "bilinear" }), [0, 1, 3, 4]);
});

test("an empty batch stays empty, and shapes are known without computing", () => {
  const f = (x, w) => T.averagePool2d(T.maxPool2d(T.conv2d(x, w)), { size: 3 });
  expect(f(T.zeros([0, 10, 10, 1]), T.ones([3, 3, 1, 4])).shape).toEqual([0, 1, 1, 4]);
  expect(
    T.resultShape(f, [
      [9000, 100, 100, 1],
      [3, 3, 1, 4],
    ]),
  ).toEqual([9000, 16, 16, 4]);
});

test("misuse names the cause", () => {
  const x = T.zeros([4, 4, 2]);
  expect(() => T.conv2d(x, T.zeros([3, 3, 1, 1]))).toThrow(
    /filter of \[height, width, 2, outputs\]/,
  );
  expect(() => T.conv2d(x, T.zeros([5, 3, 2, 1]))).toThrow(
    /5 x 3 does not fit in an image of 4 x 4/,
  );
  expect(() => T.conv2d(x, T.zeros([3, 3, 2, 1], "float32"))).toThrow(T.DTypeError);
  expect(() => T.maxPool2d(T.zeros([4, 4]))).toThrow(/height, width, channels/);
  expect(() => T.maxPool2d(x, { stride: 0 })).toThrow(/stride must be/);
  expect(() => T.maxPool2d(x, { padding: "full" })).toThrow(/padding.*not "full"/);
  expect(() => T.averagePool2d(x, { padding: 2 })).toThrow(/smaller than its window/);
  expect(() => T.upsample2d(x, { interpolation: "cubic" })).toThrow(/Unknown interpolation/);
});
