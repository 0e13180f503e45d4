// Inputs unlike the training data, on which a model can be taught or tuned to be unsure.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../errors";
import { byChannel, type Inputs, toInputs } from "./inputs";
import type { Problem } from "./problem";
import { standardized } from "./scaling";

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
    'Inputs to be unsure about: your own, "uniform" (the default for rows) or "smooth-noise" (for images).',
  );

const rangeOf = (x: Tensor, axes: number[]) => {
  const low = T.min(x, axes, { keepDims: true });
  return { low, width: T.sub(T.max(x, axes, { keepDims: true }), low) };
};

/** From 0 to 1. Each image has the pixels of one training image, drawn at random, and a blur of 1 to 2.5 pixels. */
function smoothNoise(images: Tensor, count: number, key: Key): Tensor {
  const [total, height, width, channels] = images.shape;
  const [imageKey, pixelKey, blurKey] = T.splitKey(key, 3);
  const starts = T.mul(T.randomInt(imageKey, total, [count, 1, 1]), height * width);
  const scrambled = T.gather(
    byChannel(images),
    T.add(starts, T.randomInt(pixelKey, height * width, [count, height, width])),
  );
  const deviation = T.add(T.mul(T.randomUniform(blurKey, [count, 1, 1]), 1.5), 1);
  const blur = (extent: number) => {
    const places = T.arange(extent, "float64");
    return T.softmax(
      T.mul(T.square(T.div(T.sub(T.expandDims(places, 1), places), deviation)), -0.5),
    );
  };
  const down = T.reshape(T.matmul(blur(height), T.reshape(scrambled, [count, height, -1])), [
    count,
    height,
    width,
    channels,
  ]);
  const across = T.matmul(blur(width), T.reshape(T.moveAxis(down, 2, 1), [count, width, -1]));
  const blurred = T.moveAxis(T.reshape(across, [count, width, height, channels]), 1, 2);
  const own = rangeOf(blurred, [1, 2]);
  return T.div(T.sub(blurred, own.low), T.maximum(own.width, 1e-9));
}

const IMAGES_AT_ONCE = 1024;

/** Standardised outliers: `count` of those that are made, or all of those that were given. */
export function drawOutliers(
  { x, inputs }: Pick<Problem, "x" | "inputs">,
  source: Outliers | undefined,
  count: number,
  key: Key,
): Tensor {
  const isImages = x.rank === 4;
  const kind = source ?? (isImages ? "smooth-noise" : "uniform");
  if (typeof kind !== "string") {
    const given = toInputs(kind, "outliers", x.shape.slice(1));
    if (given.size === 0) throw new OptionError("outliers is empty.");
    return standardized(given, inputs);
  }
  if (kind === "smooth-noise" && !isImages)
    throw new OptionError(
      '"smooth-noise" outliers are images, but the inputs are rows. Use "uniform".',
    );
  const { low, width } = rangeOf(byChannel(x), [0]);
  const some = T.jit((size: number, k: Key) => {
    const shares =
      kind === "uniform" ? T.randomUniform(k, x.shape.with(0, size)) : smoothNoise(x, size, k);
    return T.add(low, T.mul(isImages ? shares : T.sub(T.mul(shares, 3), 1), width));
  });
  const most = isImages ? IMAGES_AT_ONCE : count;
  return T.concat(
    T.splitKey(key, Math.ceil(count / most)).map((k, i) =>
      some(Math.min(most, count - i * most), k),
    ),
  );
}
