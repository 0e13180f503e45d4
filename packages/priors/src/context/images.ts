import { OptionError } from "@fsvi/model";
import { byChannel, component, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ContextSampler, type DrawContext, randomRows } from "./context";

function imageSampler(
  type: string,
  options: unknown,
  bind: (images: Tensor) => DrawContext,
): ContextSampler {
  return {
    ...component("context sampler", type, parseOptions(type, z.strictObject({}), options)),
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
  return imageSampler("monochrome", options, (images) => {
    const [pixels, channels] = byChannel(images).shape;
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
  return imageSampler("random-pixel", options, (images) => {
    const [total, height, width] = images.shape;
    const pixels = byChannel(images);
    return (key, count) => {
      const starts = T.mul(T.randomInt(key, total, [count, height, width]), height * width);
      return T.gather(pixels, T.add(starts, T.reshape(T.arange(height * width), [height, width])));
    };
  });
}

/** Random training images, each shifted by up to a seventh of its side, and half of them mirrored. */
function displaced(images: Tensor, key: Key, count: number): Tensor {
  const [total, height, width] = images.shape;
  const [imageKey, rowKey, columnKey, mirrorKey] = T.splitKey(key, 4);
  const shifted = (extent: number, k: Key) => {
    const reach = Math.round(extent / 7);
    const places = T.add(T.arange(extent), T.sub(T.randomInt(k, 2 * reach + 1, [count, 1]), reach));
    return T.minimum(T.maximum(places, 0), extent - 1);
  };
  const rows = T.add(
    T.mul(T.randomInt(imageKey, total, [count, 1]), height),
    shifted(height, rowKey),
  );
  const plain = shifted(width, columnKey);
  const columns = T.where(T.randomInt(mirrorKey, 2, [count, 1]), T.sub(width - 1, plain), plain);
  return T.gather(
    byChannel(images),
    T.add(T.expandDims(T.mul(rows, width), 2), T.expandDims(columns, 1)),
  );
}

/** For pixels from 0 to 1: inverts all but the black of half the images, then scales brightness and contrast. */
function recoloured(x: Tensor, key: Key): Tensor {
  const [invert, brightness, contrast] = T.unstack(T.randomUniform(key, [3, x.shape[0], 1, 1, 1]));
  const inverted = T.where(T.mul(T.less(invert, 0.5), T.less(0, x)), T.sub(1, x), x);
  const lit = T.minimum(T.mul(inverted, T.add(brightness, 0.5)), 1);
  const grey = T.mean(lit, [1, 2, 3], { keepDims: true });
  return T.minimum(T.maximum(T.add(grey, T.mul(T.sub(lit, grey), T.add(contrast, 0.5))), 0), 1);
}

/**
 * Training images distorted until they are near the data but not of it, as in the code of Rudner et
 * al. (2022): shifted, mirrored, solarised, and with brightness and contrast changed by up to half.
 * Each channel stays within its training range.
 */
export function augmentedContext(options?: Record<string, never>): ContextSampler {
  return imageSampler("augmented", options, (images) => {
    const black = T.min(byChannel(images), 0);
    const range = T.sub(T.max(byChannel(images), 0), black);
    const unit = T.where(T.equal(range, 0), 1, range);
    return (key, count) => {
      const [placeKey, colourKey] = T.splitKey(key);
      const x = T.div(T.sub(displaced(images, placeKey, count), black), unit);
      return T.add(black, T.mul(recoloured(x, colourKey), range));
    };
  });
}

/** Square training images, each turned anticlockwise by one of `angles`: multiples of 90°, by default 0, 90 and 180. */
export function rotatedContext(options?: { angles?: readonly number[] }): ContextSampler {
  const parsed = parseOptions(
    "rotatedContext",
    z.strictObject({ angles: z.array(z.int().multipleOf(90)).min(1).default([0, 90, 180]) }),
    options,
  );
  const sampler = imageSampler("rotated", {}, (images) => {
    const [, side, width] = images.shape;
    if (side !== width)
      throw new OptionError(`The rotated context needs square images, not ${side} x ${width}.`);
    const turned = (x: Tensor, turns: number): Tensor =>
      turns === 0
        ? x
        : turned(T.gather(T.moveAxis(x, 2, 1), T.sub(side - 1, T.arange(side)), 1), turns - 1);
    return (key, count) => {
      const [rowKey, angleKey] = T.splitKey(key);
      const rows = randomRows(images, rowKey, count);
      const all = T.concat(parsed.angles.map((angle) => turned(rows, (angle / 90) & 3)));
      return T.gather(
        all,
        T.add(T.mul(T.randomInt(angleKey, parsed.angles.length, [count]), count), T.arange(count)),
      );
    };
  });
  return { ...sampler, ...component("context sampler", "rotated", parsed) };
}
