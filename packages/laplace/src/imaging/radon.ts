import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { describeMismatch, formatShape, hasShape, type ImageOperator } from "./operator";

/** Options of {@link radon}. Lengths are in pixels. */
export interface RadonOptions {
  /** The image's height and width. */
  imageShape: readonly [number, number];
  /** How many angles, spread evenly over half a turn; or each angle in radians. At 0 the rays run down the columns. */
  angles: number | readonly number[];
  /** How many cells the detector has. Defaults to the least odd number that is a cell more than the diagonal. */
  detectors?: number;
  /** The width of a detector cell. By default the cells span the diagonal. */
  spacing?: number;
}

const schema = z.strictObject({
  imageShape: z.tuple([z.int().positive(), z.int().positive()]),
  angles: z.union([z.int().positive(), z.array(z.number()).min(1)]),
  detectors: z.int().positive().optional(),
  spacing: z.number().positive().optional(),
});

const MAX_ENTRIES = 1e8;

/**
 * The sparse matrix of the transform, as pixel indices and weights of angles × detectors × entries. Each ray meets two
 * pixels in each row, or in each column if it runs across, and interpolates linearly between them (Joseph, 1982).
 */
function traceRays(
  [height, width]: readonly number[],
  angles: readonly number[],
  offsets: readonly number[],
) {
  const entriesPerRay = 2 * Math.max(height, width);
  const shape = [angles.length, offsets.length, entriesPerRay];
  const indices = new Int32Array(shape[0] * shape[1] * entriesPerRay);
  const weights = new Float64Array(shape[0] * shape[1] * entriesPerRay);
  let ray = 0;
  for (const angle of angles) {
    // A pixel's centre projects to x cos + y sin, with x to the right and y upwards.
    const rows = { extent: height, stride: width, slope: -Math.sin(angle) };
    const columns = { extent: width, stride: 1, slope: Math.cos(angle) };
    const runsDown = Math.abs(columns.slope) >= Math.abs(rows.slope);
    const along = runsDown ? rows : columns;
    const across = runsDown ? columns : rows;
    for (const offset of offsets) {
      for (let step = 0; step < along.extent; step++) {
        const position = step - (along.extent - 1) / 2;
        const crossing = (offset - position * along.slope) / across.slope + (across.extent - 1) / 2;
        for (const side of [0, 1]) {
          const pixel = Math.floor(crossing) + side;
          const entry = ray * entriesPerRay + 2 * step + side;
          if (pixel < 0 || pixel >= across.extent) continue;
          indices[entry] = step * along.stride + pixel * across.stride;
          weights[entry] = (1 - Math.abs(crossing - pixel)) / Math.abs(across.slope);
        }
      }
      ray++;
    }
  }
  return { indices: T.tensor(indices, { shape }), weights: T.tensor(weights, { shape }) };
}

/** The band-limited ramp filter at a lag of some detector cells (Ramachandran and Lakshminarayanan, 1971). */
function rampTap(lag: number): number {
  if (lag === 0) return 1 / 4;
  if (lag % 2 === 0) return 0;
  return -1 / (Math.PI * lag) ** 2;
}

/** That filter as a matrix of detectors × detectors. */
function rampFilter(detectors: number): Tensor {
  const cells = Array.from({ length: detectors }, (_, i) => i);
  return T.tensor(cells.map((i) => cells.map((j) => rampTap(i - j))));
}

function spreadAngles(views: number): number[] {
  return Array.from({ length: views }, (_, i) => (i * Math.PI) / views);
}

/** Casts an argument to float64. Throws unless it is a tensor of this shape. */
function parseTensor(value: unknown, shape: T.Shape): Tensor {
  if (hasShape(value, shape)) return T.cast(value, "float64");
  throw new T.ShapeError(
    `radon needs a tensor of ${formatShape(shape)}, not ${describeMismatch(value)}.`,
  );
}

/**
 * The parallel-beam Radon transform, from an image to a sinogram of angles × detectors. It is a sparse matrix, so its
 * adjoint is exact, and either costs two numbers for each ray and row. `invert` is filtered back-projection, which takes the
 * angles to be spread evenly.
 */
export function radon(options: RadonOptions): Required<ImageOperator> {
  const settings = parseOptions("radon", schema, options);
  const { imageShape } = settings;
  const [height, width] = imageShape;
  const diagonal = Math.hypot(height, width);
  const detectors = settings.detectors ?? 2 * Math.ceil(diagonal / 2) + 1;
  const spacing = settings.spacing ?? diagonal / detectors;
  const views = typeof settings.angles === "number" ? settings.angles : settings.angles.length;
  // The larger of the sparse matrix and the ramp filter.
  const entries = Math.max(views * detectors * 2 * Math.max(height, width), detectors ** 2);
  if (entries > MAX_ENTRIES) {
    throw new T.SizeLimitError(
      `This scan takes ${entries} numbers, and the limit is ${MAX_ENTRIES}. Use fewer angles or a coarser grid.`,
    );
  }

  const angles = typeof settings.angles === "number" ? spreadAngles(views) : settings.angles;
  const offsets = Array.from({ length: detectors }, (_, i) => (i - (detectors - 1) / 2) * spacing);
  const { indices, weights } = traceRays(imageShape, angles, offsets);
  const measurementShape = [views, detectors];

  function apply(image: Tensor): Tensor {
    const pixels = T.reshape(parseTensor(image, imageShape), [-1]);
    return T.sum(T.mul(T.gather(pixels, indices), weights), -1);
  }

  function adjoint(sinogram: Tensor): Tensor {
    const contributions = T.mul(weights, T.expandDims(parseTensor(sinogram, measurementShape), -1));
    return T.reshape(T.scatterAdd(contributions, indices, height * width), imageShape);
  }

  function invert(sinogram: Tensor): Tensor {
    const filtered = T.matmul(parseTensor(sinogram, measurementShape), rampFilter(detectors));
    return T.mul(adjoint(filtered), Math.PI / views);
  }

  return { imageShape, measurementShape, apply, adjoint, invert };
}
