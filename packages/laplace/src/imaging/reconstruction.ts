// A Gaussian over an image, from its covariance or from draws.
import type { Diagnostics } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor, TensorValues } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireSide } from "../common/limits";
import { noiseGain, parseArray, type PreparedProblem } from "./problem";

/** An image with its error bars. */
export interface Reconstruction {
  /** The mean, as height × width. */
  readonly image: number[][];
  /** The standard deviation of each pixel. */
  readonly deviation: number[][];
  /** The noise variance of each measurement. */
  readonly noiseVariance: number;
  /** The losses, convergence and warnings of the fit. */
  readonly diagnostics: Diagnostics;
  /** The joint log density of an image, divided by its number of pixels. */
  logDensity(
    image: Tensor | TensorValues,
    options?: {
      /**
       * The side of the square patches that count as independent. By default an exact posterior has one patch. Draws
       * default to patches of 10, and each covariance between their pixels is halved.
       */
      patch?: number;
    },
  ): number;
  /** Draws whole images, as count × height × width. */
  sample(options?: {
    /** How many images to draw. Defaults to 20. */
    count?: number;
    /** The seed of the draws. Defaults to 0. */
    seed?: number;
  }): number[][][];
}

/** A covariance of pixels × pixels, or zero-mean draws of pixels × samples. */
export type Uncertainty = { readonly covariance: Tensor } | { readonly draws: Tensor };

interface ImageGaussian {
  /** height × width. */
  readonly mean: Tensor;
  readonly uncertainty: Uncertainty;
  /** An independent variance that is added to each pixel. */
  readonly floor: number;
}

/** About the variance of rounding a pixel to 8 bits. */
const QUANTIZATION_VARIANCE = 1e-6;

/** The variance that the measurement noise and quantisation add to each pixel. */
export function varianceFloor(
  problem: PreparedProblem,
  noiseVariance: number,
  noiseRank: number,
): number {
  return noiseVariance * noiseGain(problem, noiseRank) + QUANTIZATION_VARIANCE;
}

/** The indices of the pixels in each square patch. */
function splitIntoPatches([height, width]: readonly number[], side: number): number[][] {
  const patchesAcross = Math.ceil(width / side);
  const patchesDown = Math.ceil(height / side);
  const patches = Array.from({ length: patchesDown * patchesAcross }, (): number[] => []);
  for (let row = 0; row < height; row++) {
    for (let column = 0; column < width; column++) {
      const patch = Math.floor(row / side) * patchesAcross + Math.floor(column / side);
      patches[patch].push(row * width + column);
    }
  }
  return patches;
}

function pixelVariances(uncertainty: Uncertainty): Tensor {
  if ("covariance" in uncertainty) return T.maximum(T.diagonal(uncertainty.covariance), 0);
  return T.mean(T.square(uncertainty.draws), 1);
}

/** A covariance estimated from draws is shrunk halfway towards its diagonal. */
function patchCovariance(uncertainty: Uncertainty, pixels: number[]): Tensor {
  if ("covariance" in uncertainty)
    return T.gather(T.gather(uncertainty.covariance, pixels), pixels, 1);
  const { draws } = uncertainty;
  const half = T.div(T.gram(T.gather(draws, pixels)), 2 * draws.shape[1]);
  return T.addDiagonal(half, T.diagonal(half));
}

function logDensityPerPixel(
  { mean, uncertainty, floor }: ImageGaussian,
  image: Tensor,
  patchSide: number,
): number {
  const errors = T.reshape(T.sub(image, mean), [-1]);
  const patches = splitIntoPatches(mean.shape, patchSide);
  requireSide("The covariance of a patch", patches[0].length, "Use a smaller patch.");
  let deviance = 0;
  for (const pixels of patches) {
    const error = T.gather(errors, pixels);
    const covariance = T.factorize(T.addDiagonal(patchCovariance(uncertainty, pixels), floor));
    deviance += covariance.logDet().item() + T.matmul(error, covariance.solve(error)).item();
  }
  return -(deviance / mean.size + Math.log(2 * Math.PI)) / 2;
}

/** Zero-mean images, as samples × pixels. */
function drawChanges({ uncertainty, floor }: ImageGaussian, samples: number, seed: number): Tensor {
  const [key, floorKey] = T.splitKey(T.randomKey(seed));
  const drawFromRoot = (root: Tensor) =>
    T.matmul(T.randomNormal(key, [samples, root.shape[1]]), T.transpose(root));
  if ("covariance" in uncertainty) {
    return drawFromRoot(T.choleskyWithJitter(T.addDiagonal(uncertainty.covariance, floor)).factor);
  }
  const { draws } = uncertainty;
  const correlated = drawFromRoot(T.div(draws, Math.sqrt(draws.shape[1])));
  return T.add(correlated, T.mul(T.randomNormal(floorKey, correlated.shape), Math.sqrt(floor)));
}

const sampleSchema = z.strictObject({
  count: z.int().positive().default(20),
  seed: z.int().default(0),
});

export function createReconstruction({
  noiseVariance,
  diagnostics,
  ...gaussian
}: ImageGaussian & Pick<Reconstruction, "noiseVariance" | "diagnostics">): Reconstruction {
  const { mean, uncertainty, floor } = gaussian;
  const { shape } = mean;
  const deviations = T.sqrt(T.add(pixelVariances(uncertainty), floor));
  const defaultPatch = "draws" in uncertainty ? 10 : Math.max(...shape);
  const densitySchema = z.strictObject({ patch: z.int().positive().default(defaultPatch) });
  return {
    noiseVariance,
    diagnostics,
    image: mean.toArray(),
    deviation: T.reshape(deviations, shape).toArray(),
    logDensity(image, options) {
      const { patch } = parseOptions("logDensity", densitySchema, options);
      return logDensityPerPixel(gaussian, parseArray(image, shape, "The image"), patch);
    },
    sample(options) {
      const { count: samples, seed } = parseOptions("sample", sampleSchema, options);
      const changes = drawChanges(gaussian, samples, seed);
      return T.add(mean, T.reshape(changes, [samples, ...shape])).toArray();
    },
  };
}
