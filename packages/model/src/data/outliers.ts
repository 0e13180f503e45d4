// Inputs unlike the training data, on which a model can be taught or tuned to be uncertain.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../errors";
import type { Inputs } from "./data";
import { flattenPixels, readInputs } from "./inputs";
import { type Scaling, standardize } from "./scaling";

/**
 * Your own inputs, in your units, or a way to make some. `uniform` fills a box three times as wide as
 * the rows, or for images the pixels' own range; it is the default for rows. `smooth-noise`, the
 * default for images, scrambles, blurs and stretches training images (Hein et al., 2019).
 */
export type Outliers = "uniform" | "smooth-noise" | Inputs;

export const outliersOption = z
  .custom<Outliers>(
    (value) =>
      value === "uniform" ||
      value === "smooth-noise" ||
      (typeof value === "object" && value !== null),
    'expected "uniform", "smooth-noise" or inputs',
  )
  .optional()
  .describe(
    'Inputs at which predictions should be uncertain: your own, "uniform" (the default for rows) or "smooth-noise" (for images).',
  );

function measureRange(x: Tensor, axes: number[]): { low: Tensor; width: Tensor } {
  const low = T.min(x, axes, { keepDims: true });
  return { low, width: T.sub(T.max(x, axes, { keepDims: true }), low) };
}

/** A Gaussian blur of each image, with a standard deviation of its own. */
function blurImages(images: Tensor, deviations: Tensor): Tensor {
  const [count, height, width, channels] = images.shape;
  const createBlurMatrices = (extent: number) => {
    const places = T.arange(extent, "float64");
    const distances = T.div(T.sub(T.expandDims(places, 1), places), deviations);
    return T.softmax(T.mul(T.square(distances), -0.5));
  };
  const blurredDown = T.matmul(createBlurMatrices(height), T.reshape(images, [count, height, -1]));
  const transposed = T.moveAxis(T.reshape(blurredDown, images.shape), 2, 1);
  const blurred = T.matmul(createBlurMatrices(width), T.reshape(transposed, [count, width, -1]));
  return T.moveAxis(T.reshape(blurred, [count, width, height, channels]), 1, 2);
}

/** Images from 0 to 1. Each has the pixels of one training image, drawn at random, and a blur of 1 to 2.5 pixels. */
function drawSmoothNoise(images: Tensor, count: number, key: Key): Tensor {
  const [total, height, width] = images.shape;
  const [imageKey, pixelKey, blurKey] = T.splitKey(key, 3);
  const firstPixels = T.mul(T.randomInt(imageKey, total, [count, 1, 1]), height * width);
  const offsets = T.randomInt(pixelKey, height * width, [count, height, width]);
  const scrambled = T.gather(flattenPixels(images), T.add(firstPixels, offsets));
  const deviations = T.add(T.mul(T.randomUniform(blurKey, [count, 1, 1]), 1.5), 1);
  const blurred = blurImages(scrambled, deviations);
  const range = measureRange(blurred, [1, 2]);
  return T.div(T.sub(blurred, range.low), T.maximum(range.width, 1e-9));
}

const IMAGES_AT_ONCE = 1024;

/** Standardised outliers for some standardised training inputs: `count` made ones, or all that the user gave. */
export function drawOutliers(
  { x, inputs }: { readonly x: Tensor; readonly inputs: Scaling },
  source: Outliers | undefined,
  count: number,
  key: Key,
): Tensor {
  const isImages = x.rank === 4;
  const kind = source ?? (isImages ? "smooth-noise" : "uniform");
  if (typeof kind !== "string") {
    const given = readInputs(kind, "outliers", x.shape.slice(1));
    if (given.size === 0) throw new OptionError("outliers is empty.");
    return standardize(given, inputs);
  }
  if (kind === "smooth-noise" && !isImages)
    throw new OptionError(
      '"smooth-noise" outliers are images, but the inputs are rows. Use "uniform".',
    );

  const { low, width } = measureRange(flattenPixels(x), [0]);
  const drawChunk = T.jit((size: number, chunkKey: Key) => {
    const fractions =
      kind === "uniform"
        ? T.randomUniform(chunkKey, x.shape.with(0, size))
        : drawSmoothNoise(x, size, chunkKey);
    const positions = isImages ? fractions : T.sub(T.mul(fractions, 3), 1);
    return T.add(low, T.mul(positions, width));
  });
  const chunkSize = isImages ? IMAGES_AT_ONCE : count;
  const chunkKeys = T.splitKey(key, Math.ceil(count / chunkSize));
  return T.concat(
    chunkKeys.map((chunkKey, i) => drawChunk(Math.min(chunkSize, count - i * chunkSize), chunkKey)),
  );
}
