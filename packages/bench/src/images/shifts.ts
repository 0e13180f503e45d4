// Ways to move images away from those that a model was trained on.
import { DataError } from "@fsvi/model";
import {
  add,
  gather,
  jit,
  mul,
  randomKey,
  randomPermutation,
  reshape,
  Tensor,
  tensor,
} from "@fsvi/tensor-core";

/** The images as n × pixels × channels. */
function byPixel(images: Tensor): Tensor {
  if (!(images instanceof Tensor) || images.rank !== 4 || images.dtype === "int32") {
    throw new DataError(
      `Images must be a floating-point tensor of [n, height, width, channels], not ${images instanceof Tensor ? images : typeof images}.`,
    );
  }
  const [count, height, width, channels] = images.shape;
  return reshape(images, [count, height * width, channels]);
}

const blend = jit((pixels: Tensor, corners: { sources: Tensor; weights: Tensor }[]) =>
  corners
    .map(({ sources, weights }) => mul(gather(pixels, sources, 1), weights))
    .reduce((a, b) => add(a, b)),
);

/** Turns images anticlockwise about their centres, interpolating linearly. What comes into view is 0. */
export function rotateImages(images: Tensor, degrees: number): Tensor {
  const pixels = byPixel(images);
  if (!Number.isFinite(degrees))
    throw new DataError(`An angle must be a number of degrees, not ${degrees}.`);
  const [, height, width] = images.shape;
  const cos = Math.cos((degrees * Math.PI) / 180);
  const sin = Math.sin((degrees * Math.PI) / 180);
  const origins = Array.from({ length: height * width }, (_, i) => {
    const y = Math.floor(i / width) - (height - 1) / 2;
    const x = (i % width) - (width - 1) / 2;
    return [cos * y + sin * x + (height - 1) / 2, cos * x - sin * y + (width - 1) / 2];
  });
  const corners = [0, 1, 2, 3].map((corner) => {
    const taps = origins.map(([y, x]) => {
      const row = Math.floor(y) + (corner >> 1);
      const column = Math.floor(x) + (corner & 1);
      const inside = row >= 0 && row < height && column >= 0 && column < width;
      return inside
        ? [row * width + column, (1 - Math.abs(row - y)) * (1 - Math.abs(column - x))]
        : [0, 0];
    });
    return {
      sources: tensor(
        taps.map(([source]) => source),
        { dtype: "int32" },
      ),
      weights: tensor(
        taps.map(([, weight]) => [weight]),
        { dtype: images.dtype },
      ),
    };
  });
  return reshape(blend(pixels, corners), images.shape);
}

/** Shuffles the pixels of every image in one way, which the seed decides (Goodfellow et al., 2014). */
export function permutePixels(images: Tensor, seed: number): Tensor {
  const pixels = byPixel(images);
  return reshape(
    gather(pixels, randomPermutation(randomKey(seed), pixels.shape[1]), 1),
    images.shape,
  );
}
