import { OptionError } from "@fsvi/model";
import { byChannel, component, parseOptions } from "@fsvi/model/internal";
import {
  add,
  arange,
  broadcastTo,
  gather,
  mul,
  randomInt,
  reshape,
  type Tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import type { ContextSampler, DrawContext } from "./context";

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
    const [[pixels, channels], values] = [byChannel(images).shape, reshape(images, [-1])];
    return (key, count) => {
      const places = add(
        mul(randomInt(key, pixels, [count, 1, 1, channels]), channels),
        arange(channels),
      );
      return broadcastTo(gather(values, places), images.shape.with(0, count));
    };
  });
}

/** Images whose every pixel is that of a random training image at the same place (Cinquin and Bamler, 2024). */
export function randomPixelContext(options?: Record<string, never>): ContextSampler {
  return imageSampler("random-pixel", options, (images) => {
    const [[total, height, width], pixels] = [images.shape, byChannel(images)];
    return (key, count) => {
      const starts = mul(randomInt(key, total, [count, height, width]), height * width);
      return gather(pixels, add(starts, reshape(arange(height * width), [height, width])));
    };
  });
}
