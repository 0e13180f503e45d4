import { OptionError } from "@fsvi/model";
import { describeComponent, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ContextSampler, type DrawContext, flattenPixels, drawRows } from "./context";

function createImageSampler(
  type: string,
  options: unknown,
  bind: (images: Tensor) => DrawContext,
): ContextSampler {
  return {
    ...describeComponent("context sampler", type, parseOptions(type, z.strictObject({}), options)),
    bind({ x }) {
      if (x.rank === 4) return bind(x);
      throw new OptionError(
        `The ${type} context is for images, but the inputs are rows. Use box or data.`,
      );
    },
  };
}

/** Images of one colour, each channel's value that of a random training pixel (Rudner et al., 2022). */
export function monochromeContext(options?: Record<string, never>): ContextSampler {
  return createImageSampler("monochrome", options, (images) => {
    const [pixels, channels] = flattenPixels(images).shape;
    const values = T.reshape(images, [-1]);
    return (key, count) => {
      const places = T.add(
        T.mul(T.randomInt(key, pixels, [count, 1, 1, channels]), channels),
        T.arange(channels),
      );
      return T.broadcastTo(T.gather(values, places), images.shape.with(0, count));
    };
  });
}

/** Images whose every pixel is that of a random training image at the same place (Cinquin and Bamler, 2024). */
export function randomPixelContext(options?: Record<string, never>): ContextSampler {
  return createImageSampler("random-pixel", options, (images) => {
    const [total, height, width] = images.shape;
    const pixels = flattenPixels(images);
    return (key, count) => {
      const starts = T.mul(T.randomInt(key, total, [count, height, width]), height * width);
      return T.gather(pixels, T.add(starts, T.reshape(T.arange(height * width), [height, width])));
    };
  });
}

/** Random training images, each shifted by up to a seventh of its side, and half of them mirrored. */
function drawShiftedImages(images: Tensor, key: Key, count: number): Tensor {
  const [total, height, width] = images.shape;
  const [imageKey, rowKey, columnKey, mirrorKey] = T.splitKey(key, 4);
  const drawShiftedPlaces = (extent: number, shiftKey: Key) => {
    const maxShift = Math.round(extent / 7);
    const places = T.add(
      T.arange(extent),
      T.sub(T.randomInt(shiftKey, 2 * maxShift + 1, [count, 1]), maxShift),
    );
    return T.minimum(T.maximum(places, 0), extent - 1);
  };
  const rows = T.add(
    T.mul(T.randomInt(imageKey, total, [count, 1]), height),
    drawShiftedPlaces(height, rowKey),
  );
  const unmirrored = drawShiftedPlaces(width, columnKey);
  const columns = T.where(
    T.randomInt(mirrorKey, 2, [count, 1]),
    T.sub(width - 1, unmirrored),
    unmirrored,
  );
  return T.gather(
    flattenPixels(images),
    T.add(T.expandDims(T.mul(rows, width), 2), T.expandDims(columns, 1)),
  );
}

/** For pixels from 0 to 1: inverts all but the black of half the images, then scales brightness and contrast. */
function jitterColors(x: Tensor, key: Key): Tensor {
  const [invert, brightness, contrast] = T.unstack(T.randomUniform(key, [3, x.shape[0], 1, 1, 1]));
  const inverted = T.where(T.mul(T.less(invert, 0.5), T.less(0, x)), T.sub(1, x), x);
  const brightened = T.minimum(T.mul(inverted, T.add(brightness, 0.5)), 1);
  const grey = T.mean(brightened, [1, 2, 3], { keepDims: true });
  return T.minimum(
    T.maximum(T.add(grey, T.mul(T.sub(brightened, grey), T.add(contrast, 0.5))), 0),
    1,
  );
}

/**
 * Training images distorted until they are near the data but out of distribution, as in the code of Rudner et
 * al. (2022): shifted, mirrored, solarised, and with brightness and contrast changed by up to half.
 * Each channel stays within its training range.
 */
export function augmentedContext(options?: Record<string, never>): ContextSampler {
  return createImageSampler("augmented", options, (images) => {
    const black = T.min(flattenPixels(images), 0);
    const range = T.sub(T.max(flattenPixels(images), 0), black);
    const unit = T.where(T.equal(range, 0), 1, range);
    return (key, count) => {
      const [placeKey, colourKey] = T.splitKey(key);
      const x = T.div(T.sub(drawShiftedImages(images, placeKey, count), black), unit);
      return T.add(black, T.mul(jitterColors(x, colourKey), range));
    };
  });
}

/** Square training images, each turned anticlockwise by one of `angles`. */
export function rotatedContext(options?: {
  /** In degrees, each a multiple of 90. Defaults to `[0, 90, 180]`. */
  angles?: readonly number[];
}): ContextSampler {
  const parsed = parseOptions(
    "rotatedContext",
    z.strictObject({ angles: z.array(z.int().multipleOf(90)).min(1).default([0, 90, 180]) }),
    options,
  );
  const sampler = createImageSampler("rotated", {}, (images) => {
    const [, side, width] = images.shape;
    if (side !== width)
      throw new OptionError(`The rotated context needs square images, not ${side} x ${width}.`);
    const rotate = (x: Tensor, quarterTurns: number): Tensor => {
      if (quarterTurns === 0) return x;
      const reversed = T.sub(side - 1, T.arange(side));
      return rotate(T.gather(T.moveAxis(x, 2, 1), reversed, 1), quarterTurns - 1);
    };
    return (key, count) => {
      const [rowKey, angleKey] = T.splitKey(key);
      const rows = drawRows(images, rowKey, count);
      const all = T.concat(parsed.angles.map((angle) => rotate(rows, (angle / 90) & 3)));
      return T.gather(
        all,
        T.add(T.mul(T.randomInt(angleKey, parsed.angles.length, [count]), count), T.arange(count)),
      );
    };
  });
  return { ...sampler, ...describeComponent("context sampler", "rotated", parsed) };
}
