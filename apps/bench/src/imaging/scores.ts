import type { Reconstruction } from "@fsvi/laplace";
import { normalCdf, tensor } from "@fsvi/tensor-core";
import type { Picture } from "./png";

export const errorsOf = (image: Picture, truth: Picture): Picture =>
  image.map((row, i) => row.map((value, j) => Math.abs(value - truth[i][j])));

/** In dB, for pixels from 0 to 1. */
export function psnr(image: Picture, truth: Picture): number {
  const errors = errorsOf(image, truth).flat();
  return -10 * Math.log10(errors.reduce((sum, error) => sum + error ** 2, 0) / errors.length);
}

/** What gives the share of the pixels inside their central interval of some level. */
export function coverageOf(
  { image, deviation }: Reconstruction,
  truth: Picture,
): (level: number) => number {
  const spreads = deviation.flat();
  const below = normalCdf(
    tensor(
      errorsOf(image, truth)
        .flat()
        .map((error, i) => error / spreads[i]),
    ),
  ).toArray<number[]>();
  return (level) => below.filter((p) => 2 * p - 1 <= level).length / below.length;
}
