// Every function here takes images as […, height, width, channels].
import { checkOptionKeys } from "../checks";
import { DTypeError, ShapeError } from "../errors";
import { traceAndRun } from "../graph/execute";
import { bind } from "../graph/graph";
import { countWindows, type Pair, type Windows } from "../graph/windows";
import { tensor } from "../tensor/create";
import { countElements, formatShape, formatSpec, range } from "../tensor/shape";
import { checkTensor, type Tensor } from "../tensor/tensor";
import { matmul } from "./matrices";
import { pad } from "./pad";
import { mean } from "./reductions";
import { broadcastTo, expandDims, reshape } from "./shaping";

/** One number for both directions, or one for the height and one for the width. */
export type Extent = number | readonly [number, number];

/**
 * What surrounds an image. `valid` adds nothing. `same` adds enough that the result is the image's
 * size over the stride, rounded up, with any odd pixel after, as in TensorFlow. Numbers are pixels
 * on each side.
 */
export type Padding = "valid" | "same" | Extent;

/** Options of {@link conv2d}. */
export interface ConvolutionOptions {
  /** The step between windows. Defaults to 1. */
  stride?: Extent;
  /** The zeros around each image. Defaults to `valid`. */
  padding?: Padding;
}

/** Options of {@link maxPool2d} and {@link averagePool2d}. */
export interface PoolOptions {
  /** The size of a window. Defaults to 2. */
  size?: Extent;
  /** The step between windows. Defaults to their size. */
  stride?: Extent;
  /** Padding never counts towards a result. Defaults to `valid`. */
  padding?: Padding;
}

/** Options of {@link upsample2d}. */
export interface UpsampleOptions {
  /** How many times larger the result is. Defaults to 2. */
  factor?: Extent;
  /** `bilinear` takes pixels to be at their centres, as Keras and PyTorch do. Defaults to `nearest`. */
  interpolation?: "nearest" | "bilinear";
}

/** Checks an option, and expands a single number to both directions. */
function parsePair(value: Extent, name: string, minimum = 1): Pair {
  const pair = typeof value === "number" ? [value, value] : value;
  if (pair?.length === 2 && [...pair].every((n) => Number.isInteger(n) && n >= minimum)) {
    return [pair[0], pair[1]];
  }
  throw new ShapeError(
    `The ${name} must be one or two whole numbers from ${minimum}, not ${JSON.stringify(value)}.`,
  );
}

/** Calls `f` on the images as one batch, and gives its result their leading axes back. */
function applyToBatch(operation: string, x: Tensor, f: (images: Tensor) => Tensor): Tensor {
  if (checkTensor(x, `The operand of ${operation}`).rank < 3) {
    throw new ShapeError(
      `${operation} needs [..., height, width, channels], not ${formatShape(x.shape)}.`,
    );
  }
  if (x.dtype === "int32") throw new DTypeError(`${operation} is not defined for int32.`);
  const leading = x.shape.slice(0, -3);
  return traceAndRun(() => {
    const y = f(reshape(x, [countElements(leading), ...x.shape.slice(-3)]));
    return reshape(y, [...leading, ...y.shape.slice(1)]);
  });
}

interface Placement {
  readonly windows: Windows;
  /** The padding before and after, for the height and the width. */
  readonly margins: Pair[];
}

/** The windows over a batch of images once it is padded. */
function placeWindows(x: Tensor, size: Pair, stride: Pair, padding: Padding): Placement {
  const margins = range(2).map((axis): Pair => {
    if (padding !== "same") {
      const pixels = padding === "valid" ? 0 : padding;
      const width = parsePair(pixels, 'padding, if not "valid" or "same",', 0)[axis];
      return [width, width];
    }
    const length = x.shape[axis + 1];
    const reach = (Math.ceil(length / stride[axis]) - 1) * stride[axis] + size[axis];
    const total = Math.max(reach - length, 0);
    return [Math.floor(total / 2), Math.ceil(total / 2)];
  });
  const [height, width] = margins.map(([before, after], i) => before + x.shape[i + 1] + after);
  if (height < size[0] || width < size[1]) {
    throw new ShapeError(
      `A window of ${size.join(" x ")} does not fit in an image of ${height} x ${width}.`,
    );
  }
  return { windows: { image: [height, width], size, stride }, margins };
}

/**
 * Slides filters over images, without flipping them, as neural networks do. It costs 2 operations
 * per filter weight and output pixel, and stores no patches.
 *
 * @param filter - height × width × input channels × output channels.
 */
export function conv2d(x: Tensor, filter: Tensor, options: ConvolutionOptions = {}): Tensor {
  checkOptionKeys("conv2d", options, ["stride", "padding"]);
  const { stride = 1, padding = "valid" } = options;
  return applyToBatch("conv2d", x, (images) => {
    if (checkTensor(filter, "A filter").rank !== 4 || filter.shape[2] !== images.shape[3]) {
      throw new ShapeError(
        `Images of ${formatSpec(x)} need a filter of [height, width, ${images.shape[3]}, outputs], not ${formatShape(filter.shape)}.`,
      );
    }
    const size = parsePair([filter.shape[0], filter.shape[1]], "size of a filter");
    const { windows, margins } = placeWindows(images, size, parsePair(stride, "stride"), padding);
    const operands = [pad(images, [...margins, [0, 0]]), filter].map((t) => expandDims(t, 0));
    const y = bind("convolution", operands, { ...windows, result: "output" });
    return reshape(y, y.shape.slice(1));
  });
}

function placePoolWindows(images: Tensor, options: PoolOptions): Placement {
  const { size = 2, stride = size, padding = "valid" } = options;
  const { windows, margins } = placeWindows(
    images,
    parsePair(size, "size"),
    parsePair(stride, "stride"),
    padding,
  );
  if (margins.every(([, after], axis) => after < windows.size[axis])) return { windows, margins };
  throw new ShapeError("The padding of a pool must be smaller than its window.");
}

/** The largest value in each window; NaN if any is. At a tie the derivative goes to the first. */
export function maxPool2d(x: Tensor, options: PoolOptions = {}): Tensor {
  checkOptionKeys("maxPool2d", options, ["size", "stride", "padding"]);
  return applyToBatch("maxPool2d", x, (images) => {
    const { windows, margins } = placePoolWindows(images, options);
    const padded = pad(images, [...margins, [0, 0]], -Infinity);
    return bind("maxPool", [padded, padded], { ...windows, transpose: false });
  });
}

/** A separable linear resampling. `weights` gives the weight of each old pixel in one new pixel. */
function resample(
  images: Tensor,
  [rows, columns]: Pair,
  weights: (axis: number, position: number, length: number) => number[],
): Tensor {
  const [count, height, width, channels] = images.shape;
  const buildWeights = (axis: number, positions: number, length: number) =>
    tensor(
      range(positions).map((i) => weights(axis, i, length)),
      { dtype: images.dtype, shape: [positions, length] },
    );
  const resampledRows = matmul(
    buildWeights(0, rows, height),
    reshape(images, [count, height, width * channels]),
  );
  return matmul(
    buildWeights(1, columns, width),
    reshape(resampledRows, [count, rows, width, channels]),
  );
}

/** The mean of each window. */
export function averagePool2d(x: Tensor, options: PoolOptions = {}): Tensor {
  checkOptionKeys("averagePool2d", options, ["size", "stride", "padding"]);
  return applyToBatch("averagePool2d", x, (images) => {
    const { windows, margins } = placePoolWindows(images, options);
    const { size, stride } = windows;
    const [rows, columns] = countWindows(windows);
    const tilesExactly = (axis: number, count: number) =>
      margins[axis][1] === 0 &&
      size[axis] === stride[axis] &&
      count * size[axis] === images.shape[axis + 1];
    if (tilesExactly(0, rows) && tilesExactly(1, columns)) {
      const tiles = reshape(images, images.shape.toSpliced(1, 2, rows, size[0], columns, size[1]));
      return mean(tiles, [2, 4]);
    }
    return resample(images, [rows, columns], (axis, position, length) => {
      const first = position * stride[axis] - margins[axis][0];
      const start = Math.max(first, 0);
      const end = Math.min(first + size[axis], length);
      return range(length).map((i) => (i >= start && i < end ? 1 / (end - start) : 0));
    });
  });
}

/** Enlarges images by a whole factor. */
export function upsample2d(x: Tensor, options: UpsampleOptions = {}): Tensor {
  checkOptionKeys("upsample2d", options, ["factor", "interpolation"]);
  const { factor: given = 2, interpolation = "nearest" } = options;
  const factor = parsePair(given, "factor");
  return applyToBatch("upsample2d", x, (images) => {
    const [count, height, width, channels] = images.shape;
    const size = [height * factor[0], width * factor[1]] as const;
    if (interpolation === "bilinear") {
      return resample(images, size, (axis, position, length) => {
        const centre = Math.min(Math.max((position + 0.5) / factor[axis] - 0.5, 0), length - 1);
        return range(length).map((i) => Math.max(1 - Math.abs(i - centre), 0));
      });
    }
    if (interpolation !== "nearest") {
      throw new ShapeError(`Unknown interpolation "${interpolation}". Use nearest or bilinear.`);
    }
    const spaced = reshape(images, [count, height, 1, width, 1, channels]);
    const repeated = broadcastTo(spaced, [count, height, factor[0], width, factor[1], channels]);
    return reshape(repeated, [count, ...size, channels]);
  });
}
