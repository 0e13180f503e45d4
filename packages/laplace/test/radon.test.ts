import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { check, expectClose } from "#testing";
import { expect, test } from "vitest";
import { radon } from "../src";
import { noiseGain, prepareProblem } from "../src/imaging/problem";
import { normal } from "./support";

test("its adjoint is its transpose, at any shape and angles", () =>
  check(
    fc.property(
      fc.integer({ min: 1, max: 30 }),
      fc.integer({ min: 1, max: 30 }),
      fc.array(fc.double({ min: -7, max: 7, noNaN: true }), { minLength: 1, maxLength: 6 }),
      (height, width, angles) => {
        const operator = radon({ imageShape: [height, width], angles });
        const x = normal(1, [height, width]);
        const v = normal(2, operator.measurementShape);
        expectClose(
          T.sum(T.mul(operator.apply(x), v)),
          T.sum(T.mul(x, operator.adjoint(v))),
          1e-12,
        );
      },
    ),
    25,
  ));

test("a central ray through 28 ones measures 28", () => {
  const [row] = radon({ imageShape: [28, 28], angles: 1 })
    .apply(T.ones([28, 28]))
    .toArray();
  expectClose([row.length, row[20]], [41, 28]);
});

// Off the centre, so that a mirrored or turned geometry fails. Its edge is a pixel wide.
const SIDE = 96;
const RADIUS = 25;
const RIGHT = 12;
const UP = 7;
const centers = Array.from({ length: SIDE }, (_, i) => i - (SIDE - 1) / 2);
const disc = T.tensor(
  centers.map((down) =>
    centers.map((x) => Math.min(Math.max(RADIUS + 0.5 - Math.hypot(x - RIGHT, -down - UP), 0), 1)),
  ),
);

test("a disc projects to its chords", () => {
  const angles = [0, 0.4, Math.PI / 4, Math.PI / 2, 2.5];
  const sinogram = radon({ imageShape: [SIDE, SIDE], angles, detectors: 101, spacing: 1 })
    .apply(disc)
    .toArray();
  angles.forEach((angle, i) => {
    const offsets = sinogram[i].map(
      (_, cell) => cell - 50 - RIGHT * Math.cos(angle) - UP * Math.sin(angle),
    );
    const clear = (_, cell) => Math.abs(Math.abs(offsets[cell]) - RADIUS) > 2;
    const gaps = offsets
      .map((t, cell) =>
        Math.abs(sinogram[i][cell] - 2 * Math.sqrt(Math.max(RADIUS ** 2 - t * t, 0))),
      )
      .filter(clear);
    // In pixels. Next to the rim a chord changes faster than the grid can follow.
    expect(Math.max(...gaps)).toBeLessThan(0.5);
  });
});

test.each([{}, { detectors: 71, spacing: 2 }])(
  "filtered back-projection from many angles gives the disc back, with %o",
  (detector) => {
    const operator = radon({ imageShape: [SIDE, SIDE], angles: 120, ...detector });
    const image = operator.invert(operator.apply(disc));
    expectClose(T.div(T.sum(T.mul(image, disc)), T.sum(T.square(disc))), 1, 0.03);
    expect(T.mean(T.abs(T.sub(image, disc))).item()).toBeLessThan(detector.spacing ? 0.05 : 0.02);
  },
);

test("at 5 angles unit noise adds 0.00578 to a pixel's variance", () => {
  const operator = radon({ imageShape: [28, 28], angles: 5 });
  expectClose(
    noiseGain(prepareProblem({ operator, measurements: T.zeros(operator.measurementShape) }), 100),
    0.00578,
    0.002,
    0,
  );
});

test("a wrong shape and a huge scan are refused", () => {
  expect(() => radon({ imageShape: [4, 4], angles: 2 }).apply(T.ones([2, 8]))).toThrow(
    /\[4, 4\], not one of \[2, 8\]/,
  );
  expect(() => radon({ imageShape: [512, 512], angles: 1000 })).toThrow(/fewer angles/);
});
