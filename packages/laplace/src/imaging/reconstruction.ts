// A Gaussian over an image, from its covariance or from draws.
import type { Diagnostics } from "@fsvi/model";
import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor, TensorValues } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireSide } from "../limits";
import { noiseGain, type Posed, toShaped } from "./operator";

/** An image with its error bars. */
export interface Reconstruction {
  /** The mean, as height × width. */
  readonly image: number[][];
  /** The standard deviation of each pixel. */
  readonly deviation: number[][];
  /** Of each measurement. */
  readonly noiseVariance: number;
  /** How it went. */
  readonly diagnostics: Diagnostics;
  /**
   * The joint log density of an image, divided by its pixels. Square patches with the side `patch` count as independent: by
   * default an exact posterior has one patch, and draws have patches of 10, with half of each covariance between pixels.
   */
  logDensity(image: Tensor | TensorValues, options?: { patch?: number }): number;
  /** Whole images, as count × height × width. `count` defaults to 20 and `seed` to 0. */
  sample(options?: { count?: number; seed?: number }): number[][][];
}

/** pixels × pixels, or zero-mean pixels × draws. */
export type Doubt = { readonly covariance: Tensor } | { readonly draws: Tensor };

export const noiseRankOption = z.int().min(0).max(1000).default(100);

/** About the rounding of a pixel to 8 bits. */
const QUANTIZATION = 1e-6;

/** The positions of each patch's pixels. */
function patchesOf([height, width]: readonly number[], side: number): number[][] {
  const across = Math.ceil(width / side);
  const patches = Array.from({ length: Math.ceil(height / side) * across }, (): number[] => []);
  for (let pixel = 0; pixel < height * width; pixel++)
    patches[Math.floor(pixel / width / side) * across + Math.floor((pixel % width) / side)].push(
      pixel,
    );
  return patches;
}

function covarianceAt(doubt: Doubt, pixels: number[]): Tensor {
  if ("covariance" in doubt) return T.gather(T.gather(doubt.covariance, pixels), pixels, 1);
  const halved = T.div(T.gram(T.gather(doubt.draws, pixels)), 2 * doubt.draws.shape[1]);
  return T.addDiagonal(halved, T.diagonal(halved));
}

/** @param floor - A variance that each pixel has besides, on its own. */
export function reconstructionOf(
  mean: Tensor,
  doubt: Doubt,
  floor: number,
  rest: Pick<Reconstruction, "noiseVariance" | "diagnostics">,
): Reconstruction {
  const { shape } = mean;
  const variances =
    "covariance" in doubt
      ? T.maximum(T.diagonal(doubt.covariance), 0)
      : T.mean(T.square(doubt.draws), 1);
  return {
    ...rest,
    image: mean.toArray(),
    deviation: T.reshape(T.sqrt(T.add(variances, floor)), shape).toArray(),
    logDensity(image, options) {
      const { patch } = parseOptions(
        "logDensity",
        z.strictObject({ patch: count.default("draws" in doubt ? 10 : Math.max(...shape)) }),
        options,
      );
      const errors = T.reshape(T.sub(toShaped(image, shape, "The image"), mean), [-1]);
      const patches = patchesOf(shape, patch);
      requireSide("The covariance of a patch", patches[0].length, "Use a smaller patch.");
      const deviances = patches.map((pixels) => {
        const error = T.gather(errors, pixels);
        const covariance = T.factorize(T.addDiagonal(covarianceAt(doubt, pixels), floor));
        return covariance.logDet().item() + T.matmul(error, covariance.solve(error)).item();
      });
      return -(deviances.reduce((a, b) => a + b) / mean.size + Math.log(2 * Math.PI)) / 2;
    },
    sample(options) {
      const parsed = parseOptions(
        "sample",
        z.strictObject({ count: count.default(20), seed: z.int().default(0) }),
        options,
      );
      const [key, floorKey] = T.splitKey(T.randomKey(parsed.seed));
      const [root, own] =
        "draws" in doubt
          ? [T.div(doubt.draws, Math.sqrt(doubt.draws.shape[1])), floor]
          : [T.choleskyWithJitter(T.addDiagonal(doubt.covariance, floor)).factor, 0];
      const shared = T.matmul(
        T.randomNormal(key, [parsed.count, root.shape[1]]),
        T.transpose(root),
      );
      const changes = T.add(shared, T.mul(T.randomNormal(floorKey, shared.shape), Math.sqrt(own)));
      return T.add(mean, T.reshape(changes, [parsed.count, ...shape])).toArray();
    },
  };
}

/** What the noise of the measurements adds to each pixel's variance. */
export const floorOf = (posed: Posed, noiseVariance: number, noiseRank: number): number =>
  noiseVariance * noiseGain(posed, noiseRank) + QUANTIZATION;
