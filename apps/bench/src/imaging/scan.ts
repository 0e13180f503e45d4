// The inputs of a CT reconstruction: true images, and simulated or measured sinograms.
import { readBytes } from "@fsvi/bench/internal";
import type { ImageOperator, InverseProblem } from "@fsvi/laplace";
import { DataError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { isPng, type Picture } from "./png";

/** Resamples by area averaging, so that the longer side has `size` pixels. */
export function resizePicture(picture: Picture, size: number): Picture {
  const sides = [picture.length, picture[0].length];
  const [rowWeights, columnWeights] = sides.map((side) => {
    const cells = Math.max(Math.round((size * side) / Math.max(...sides)), 1);
    const step = side / cells;
    const overlap = (cell: number, pixel: number) =>
      Math.max(Math.min((cell + 1) * step, pixel + 1) - Math.max(cell * step, pixel), 0) / step;
    return T.tensor(
      Array.from({ length: cells }, (_, cell) =>
        Array.from({ length: side }, (_, pixel) => overlap(cell, pixel)),
      ),
    );
  });
  return T.matmul(T.matmul(rowWeights, T.tensor(picture)), T.transpose(columnWeights)).toArray();
}

/** Each row is an ellipse: the density that it adds, its centre's x and y, its two radii and its tilt. */
// prettier-ignore
const ELLIPSES = [
  [0.9, 0, 0, 0.75, 0.9, 0],
  [-0.6, 0, 0, 0.62, 0.78, 0],
  [-0.25, -0.25, 0.05, 0.14, 0.38, -0.3],
  [0.35, 0.22, -0.3, 0.2, 0.2, 0],
  [0.5, 0.2, 0.38, 0.16, 0.09, 0.5],
];

/** A head in cross-section: a skull, a cavity and two dense spots. */
export function makePhantom(size: number): Picture {
  const coordinates = Array.from({ length: 4 * size }, (_, i) => (i + 0.5) / (2 * size) - 1);
  const density = (x: number, y: number) =>
    ELLIPSES.reduce((sum, [value, centerX, centerY, radiusX, radiusY, tilt]) => {
      const u = (x - centerX) * Math.cos(tilt) + (y - centerY) * Math.sin(tilt);
      const v = (y - centerY) * Math.cos(tilt) - (x - centerX) * Math.sin(tilt);
      return Math.hypot(u / radiusX, v / radiusY) < 1 ? sum + value : sum;
    }, 0);
  return resizePicture(
    coordinates.map((y) => coordinates.map((x) => density(x, y))),
    size,
  );
}

/**
 * Applies the operator and adds Gaussian noise.
 *
 * @param noise - The noise's standard deviation, as a share of the mean absolute measurement.
 */
export function simulateMeasurements(
  operator: ImageOperator,
  truth: Picture,
  noise: number,
  seed: number,
): InverseProblem {
  const clean = operator.apply(T.tensor(truth));
  const deviation = noise * T.mean(T.abs(clean)).item();
  return {
    operator,
    measurements: T.add(clean, T.mul(T.randomNormal(T.randomKey(seed), clean.shape), deviation)),
  };
}

/** Reads a sinogram: no header, and a line for each angle, with numbers separated by commas or spaces. */
export async function readSinogram(path: string): Promise<number[][]> {
  const bytes = await readBytes(path);
  if (isPng(bytes))
    throw new DataError(
      `${path} is a picture, which has lost the scale of its measurements. Give them as CSV, with a line for each angle.`,
    );
  const rows: number[][] = [];
  const lines = new TextDecoder().decode(bytes).split(/\r\n?|\n/);
  for (const [i, line] of lines.entries()) {
    if (!line.trim()) continue;
    const cells = line.trim().split(/\s*,\s*|\s+/);
    const bad = cells.findIndex((cell) => !cell || !Number.isFinite(Number(cell)));
    if (bad >= 0)
      throw new DataError(
        `${path}, line ${i + 1}, cell ${bad + 1}: ${JSON.stringify(cells[bad].slice(0, 30))} is not a number. A sinogram has no header.`,
      );
    if (rows.length > 0 && cells.length !== rows[0].length)
      throw new DataError(
        `${path}, line ${i + 1}: there are ${cells.length} cells, but the first line has ${rows[0].length}.`,
      );
    rows.push(cells.map(Number));
  }
  if (rows.length === 0) throw new DataError(`${path} is empty.`);
  return rows;
}
