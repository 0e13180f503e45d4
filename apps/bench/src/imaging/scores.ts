import type { Reconstruction } from "@fsvi/laplace";
import { normalCdf, tensor } from "@fsvi/tensor-core";
import type { Picture } from "./png";

export const absoluteErrors = (image: Picture, truth: Picture): Picture =>
  image.map((row, i) => row.map((value, j) => Math.abs(value - truth[i][j])));

/** Peak signal-to-noise ratio in dB, for pixels from 0 to 1. */
export function psnr(image: Picture, truth: Picture): number {
  const errors = absoluteErrors(image, truth).flat();
  return -10 * Math.log10(errors.reduce((sum, error) => sum + error ** 2, 0) / errors.length);
}

/** Maps a level to the share of pixels whose true value lies in their central interval of that level. */
export function coverageCurve(
  { image, deviation }: Reconstruction,
  truth: Picture,
): (level: number) => number {
  const deviations = deviation.flat();
  const errors = absoluteErrors(image, truth).flat();
  const zScores = errors.map((error, i) => error / deviations[i]);
  const quantiles = normalCdf(tensor(zScores)).toArray<number[]>();
  return (level) => quantiles.filter((p) => 2 * p - 1 <= level).length / quantiles.length;
}
