import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  augmentedContext,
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

test("an augmented image is a shifted or mirrored one, recoloured within the training range", () => {
  // One grey dot on black, at row 3 and column 1 of 7, beside a blank image with a white corner.
  const dot = (row, column) =>
    T.reshape(T.oneHot(T.tensor([7 * row + column], { dtype: "int32" }), 49), [1, 7, 7, 1]);
  const images = T.sub(T.concat([T.mul(dot(3, 1), 0.3), dot(6, 3)]), 5);
  const drawn = augmentedContext().bind({ x: images })(T.randomKey(0), 2000);
  expect([T.min(drawn).item(), T.max(drawn).item()]).toEqual([-5, -4]);

  const upper = T.reshape(T.slice(drawn, 0, 5, 1), [2000, -1]).toArray();
  const dots = upper.filter((pixels) => new Set(pixels).size > 1);
  const places = new Set(dots.map((pixels) => pixels.indexOf(Math.max(...pixels))));
  const expected = [2, 3, 4].flatMap((row) => [0, 1, 2, 4, 5, 6].map((column) => 7 * row + column));
  expect(places).toEqual(new Set(expected));
  // Brightness and contrast alone would take 0.3 no higher than 0.675.
  expect(Math.max(...dots.flat())).toBeGreaterThan(-5 + 0.7);
});
