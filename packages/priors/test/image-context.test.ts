import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  boxContext,
  dataContext,
  monochromeContext,
  pointsContext,
  randomPixelContext,
} from "../src";

// A value's digits are its image, row, column and channel.
const digits = (length, unit, shape) => T.reshape(T.mul(T.arange(length, "float64"), unit), shape);
const x = [
  digits(3, 1000, [3, 1, 1, 1]),
  digits(2, 100, [2, 1, 1]),
  digits(4, 10, [4, 1]),
  digits(2, 1, [2]),
].reduce((a, b) => T.add(a, b));
const draw = (sampler) => {
  const images = sampler.bind({ x, inputs: { center: T.zeros([2]), scale: T.ones([2]) } })(
    T.randomKey(0),
    200,
  );
  expect(images.shape).toEqual([200, 2, 4, 2]);
  return images;
};
const distinct = (t) => new Set(t.data());

test("a monochrome image has one training value in each channel, chosen on its own", () => {
  const images = draw(monochromeContext());
  expect(T.max(images, [1, 2])).toEqual(T.min(images, [1, 2]));
  const [first, second] = T.unstack(images, -1);
  expect(distinct(first)).toEqual(distinct(T.unstack(x, -1)[0]));
  expect(distinct(T.sub(second, first)).size).toBeGreaterThan(20);
});

test("a random-pixel image mixes training images, and keeps each pixel in its place", () => {
  const sources = T.sub(draw(randomPixelContext()), T.slice(x, 0, 1));
  expect(distinct(sources)).toEqual(new Set([0, 1000, 2000]));
  expect(T.max(sources, -1)).toEqual(T.min(sources, -1));
  expect(
    T.mean(T.sub(T.max(sources, [1, 2, 3]), T.min(sources, [1, 2, 3]))).item(),
  ).toBeGreaterThan(1500);
});

test("a box spans each channel's widened range, and the other samplers keep the shape", () => {
  const corner = T.slice(T.slice(draw(boxContext()), 0, 1, 1), 0, 1, 2);
  expect(T.min(corner).item()).toBeLessThan(-1000);
  expect(T.max(corner).item()).toBeGreaterThan(3100);
  expect(distinct(draw(dataContext()))).toEqual(distinct(x));
  expect(distinct(draw(pointsContext({ points: T.ones([5, 2, 4, 2]) })))).toEqual(new Set([1]));
  expect(() => draw(pointsContext({ points: T.ones([5, 4, 2, 2]) }))).toThrow(
    /images of \[n, 2, 4, 2\]/,
  );
});
