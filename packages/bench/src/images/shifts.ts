// Distribution shifts for images.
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

/** Checks images, and reshapes them to n × pixels × channels. */
function flattenPixels(images: Tensor): Tensor {
  if (!(images instanceof Tensor) || images.rank !== 4 || images.dtype === "int32") {
    throw new DataError(
      `Images must be a floating-point tensor of [n, height, width, channels], not ${images instanceof Tensor ? images : typeof images}.`,
    );
  }
  const [count, height, width, channels] = images.shape;
  return reshape(images, [count, height * width, channels]);
}

/** For each output pixel, one of the four input pixels around its source point, and that pixel's bilinear weight. */
type Corner = { sources: Tensor; weights: Tensor };

const interpolate = jit((pixels: Tensor, corners: Corner[]) =>
  corners
    .map(({ sources, weights }) => mul(gather(pixels, sources, 1), weights))
    .reduce((a, b) => add(a, b)),
);

/** Turns images anticlockwise about their centres, by bilinear interpolation. What comes into view is 0. */
export function rotateImages(images: Tensor, degrees: number): Tensor {
  const pixels = flattenPixels(images);
  if (!Number.isFinite(degrees))
    throw new DataError(`An angle must be a number of degrees, not ${degrees}.`);
  const [, height, width] = images.shape;
  const cos = Math.cos((degrees * Math.PI) / 180);
  const sin = Math.sin((degrees * Math.PI) / 180);
  const centreY = (height - 1) / 2;
  const centreX = (width - 1) / 2;
  const sourcePoints = Array.from({ length: height * width }, (_, pixel) => {
    const y = Math.floor(pixel / width) - centreY;
    const x = (pixel % width) - centreX;
    return { y: cos * y + sin * x + centreY, x: cos * x - sin * y + centreX };
  });
  const locateCorner = (rowOffset: number, columnOffset: number): Corner => {
    const sources: number[] = [];
    const weights: number[] = [];
    for (const { y, x } of sourcePoints) {
      const row = Math.floor(y) + rowOffset;
      const column = Math.floor(x) + columnOffset;
      const isInside = row >= 0 && row < height && column >= 0 && column < width;
      sources.push(isInside ? row * width + column : 0);
      weights.push(isInside ? (1 - Math.abs(row - y)) * (1 - Math.abs(column - x)) : 0);
    }
    return {
      sources: tensor(sources, { dtype: "int32" }),
      weights: tensor(weights, { dtype: images.dtype, shape: [weights.length, 1] }),
    };
  };
  const corners = [locateCorner(0, 0), locateCorner(0, 1), locateCorner(1, 0), locateCorner(1, 1)];
  return reshape(interpolate(pixels, corners), images.shape);
}

/** Applies one permutation, which the seed decides, to the pixels of every image (Goodfellow et al., 2014). */
export function permutePixels(images: Tensor, seed: number): Tensor {
  const pixels = flattenPixels(images);
  const permutation = randomPermutation(randomKey(seed), pixels.shape[1]);
  return reshape(gather(pixels, permutation, 1), images.shape);
}
