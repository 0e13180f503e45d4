import { count, parseOptions, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ImageOperator } from "./operator";

/** Options of {@link radon}. Lengths are in pixels. */
export interface RadonOptions {
  /** Height and width. */
  imageShape: readonly [number, number];
  /** How many, spread evenly over half a turn; or each in radians. At 0 the rays run down the columns. */
  angles: number | readonly number[];
  /** How many cells the detector has. Defaults to the least odd number that is a cell more than the diagonal. */
  detectors?: number;
  /** The width of a cell. By default they span the diagonal. */
  spacing?: number;
}

const schema = z.strictObject({
  imageShape: z.tuple([count, count]),
  angles: z.union([count, z.array(z.number()).min(1)]),
  detectors: count.optional(),
  spacing: positive.optional(),
});

const MAX_ENTRIES = 1e8;

/** Each ray meets two pixels in each row, or in each column if it runs across, and shares its step between them (Joseph, 1982). */
function raysOf(
  [height, width]: readonly number[],
  angles: readonly number[],
  offsets: readonly number[],
) {
  const length = 2 * Math.max(height, width);
  const shape = [angles.length, offsets.length, length];
  const places = new Int32Array(shape[0] * shape[1] * length);
  const weights = new Float64Array(shape[0] * shape[1] * length);
  let ray = 0;
  for (const angle of angles) {
    // A pixel's centre projects to x cos + y sin, with x to the right and y upwards.
    const rows = { extent: height, stride: width, slope: -Math.sin(angle) };
    const columns = { extent: width, stride: 1, slope: Math.cos(angle) };
    const [along, across] =
      Math.abs(columns.slope) >= Math.abs(rows.slope) ? [rows, columns] : [columns, rows];
    for (const offset of offsets) {
      for (let step = 0; step < along.extent; step++) {
        const crossing =
          (offset - (step - (along.extent - 1) / 2) * along.slope) / across.slope +
          (across.extent - 1) / 2;
        for (const side of [0, 1]) {
          const pixel = Math.floor(crossing) + side;
          const entry = ray * length + 2 * step + side;
          if (pixel < 0 || pixel >= across.extent) continue;
          places[entry] = step * along.stride + pixel * across.stride;
          weights[entry] = (1 - Math.abs(crossing - pixel)) / Math.abs(across.slope);
        }
      }
      ray++;
    }
  }
  return { places: T.tensor(places, { shape }), weights: T.tensor(weights, { shape }) };
}

/** The band-limited ramp filter as a matrix (Ramachandran and Lakshminarayanan, 1971). */
function rampOf(detectors: number): Tensor {
  const tap = (gap: number) => (gap === 0 ? 1 / 4 : gap % 2 ? -1 / (Math.PI * gap) ** 2 : 0);
  return T.tensor(
    Array.from({ length: detectors }, (_, i) =>
      Array.from({ length: detectors }, (_, j) => tap(i - j)),
    ),
  );
}

/**
 * The parallel-beam Radon transform, from an image to a sinogram of angles × detectors. It is a sparse matrix, so its
 * adjoint is exact, and either costs two numbers for each ray and row. `invert` is filtered back-projection, which takes the
 * angles to be spread evenly.
 */
export function radon(options: RadonOptions): Required<ImageOperator> {
  const parsed = parseOptions("radon", schema, options);
  const { imageShape, angles: given } = parsed;
  const diagonal = Math.hypot(...imageShape);
  const { detectors = 2 * Math.ceil(diagonal / 2) + 1, spacing = diagonal / detectors } = parsed;
  const views = typeof given === "number" ? given : given.length;
  const entries = views * detectors * Math.max(2 * Math.max(...imageShape), detectors / views);
  if (entries > MAX_ENTRIES)
    throw new T.SizeLimitError(
      `This scan takes ${entries} numbers, and the limit is ${MAX_ENTRIES}. Use fewer angles or a coarser grid.`,
    );

  const angles =
    typeof given === "number"
      ? Array.from({ length: given }, (_, i) => (i * Math.PI) / given)
      : given;
  const { places, weights } = raysOf(
    imageShape,
    angles,
    Array.from({ length: detectors }, (_, i) => (i - (detectors - 1) / 2) * spacing),
  );
  const measurementShape = [views, detectors];
  const shaped = (x: Tensor, shape: T.Shape) => {
    if (`${x?.shape}` === `${shape}`) return T.cast(x, "float64");
    throw new T.ShapeError(
      `radon needs a tensor of [${shape.join(", ")}], not ${x instanceof T.Tensor ? `one of [${x.shape.join(", ")}]` : typeof x}.`,
    );
  };
  const adjoint = (sinogram: Tensor) =>
    T.reshape(
      T.scatterAdd(
        T.mul(weights, T.expandDims(shaped(sinogram, measurementShape), -1)),
        places,
        imageShape[0] * imageShape[1],
      ),
      imageShape,
    );
  return {
    imageShape,
    measurementShape,
    apply: (image) =>
      T.sum(T.mul(T.gather(T.reshape(shaped(image, imageShape), [-1]), places), weights), -1),
    adjoint,
    invert: (sinogram) =>
      T.mul(
        adjoint(T.matmul(shaped(sinogram, measurementShape), rampOf(detectors))),
        Math.PI / views,
      ),
  };
}
