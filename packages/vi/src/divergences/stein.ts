import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { median } from "../common/median";

/** Options of {@link steinScore}. */
export interface SteinOptions {
  /** The points at which to estimate the score, as rows. Defaults to the samples. */
  at?: Tensor;
  /** The share of the kernel's spectrum that is kept: above 0, and at most 1. Defaults to 0.99. */
  share?: number;
  /** η, added to the kernel's diagonal. Defaults to 0. */
  ridge?: number;
  /**
   * The kernel's bandwidth for each coordinate. Defaults to √d times the median distance along that
   * coordinate, over the samples and `at`.
   */
  bandwidth?: Tensor;
}

const tensorSchema = z.custom<Tensor>((value) => Object(value).shape, "expected a tensor");

const optionsSchema = z.strictObject({
  at: tensorSchema.optional(),
  share: z.number().positive().max(1).default(0.99),
  ridge: z.number().min(0).default(0),
  bandwidth: z.union([tensorSchema, z.number().positive()]).optional(),
});

/** The median heuristic for each coordinate, or 1 where the points coincide. */
function chooseBandwidth(points: Tensor): Tensor {
  const [count, dimensions] = points.shape;
  const firstOfPair: number[] = [];
  const secondOfPair: number[] = [];
  for (let i = 0; i < count; i++) {
    for (let j = 0; j < i; j++) {
      firstOfPair.push(i);
      secondOfPair.push(j);
    }
  }
  const distances = T.abs(T.sub(T.gather(points, firstOfPair), T.gather(points, secondOfPair)));
  // The median is over all n² ordered pairs. Each pair above stands for two of them, so the n zero
  // distances of a point from itself count as n / 2.
  const withZeros = T.pad(distances, [
    [Math.ceil(count / 2), 0],
    [0, 0],
  ]);
  const bandwidth = T.mul(median(withZeros, 8), Math.sqrt(dimensions));
  return T.where(T.less(bandwidth, 1e-6), 1, bandwidth);
}

/** Marks the largest of ascending eigenvalues, up to `share` of their sum, and at least one. */
function markLeadingEigenvalues(values: Tensor, share: number): Tensor {
  const { size } = values;
  const sumsFromTop = T.matmul(values, T.tril(T.ones([size, size])));
  const sharesFromTop = T.div(sumsFromTop, T.sum(values));
  const isLeading = share < 1 ? T.less(sharesFromTop, share) : T.less(0, values);
  return T.maximum(isLeading, T.oneHot(size - 1, size));
}

/**
 * The spectral Stein estimate of the score ∇ log q, from n samples Z of q in d dimensions (Shi, Sun
 * and Zhu, 2018). With the leading eigenpairs U, λ of their RBF kernel K, of bandwidths w,
 *
 * ```math
 * \nabla \log q(Y) \approx -K(Y, Z)\, U \operatorname{diag}(\lambda)^{-2} U^\top R, \qquad
 * R_i = \sum_j K_{ij} (z_i - z_j) / w^2.
 * ```
 *
 * It misses directions of low variance, so it underestimates the entropy. It costs n² d + n³.
 *
 * @param samples - n × d.
 * @returns A row of d values for each point.
 */
export function steinScore(samples: Tensor, options?: SteinOptions): Tensor {
  const { at, share, ridge, bandwidth } = parseOptions("steinScore", optionsSchema, options);
  const w = bandwidth ?? chooseBandwidth(at ? T.concat([samples, at]) : samples);
  const rescale = (points: Tensor) => T.div(T.sub(points, T.mean(samples, 0)), w);
  const scaledSamples = rescale(samples);
  const computeKernel = (points: Tensor) =>
    T.exp(T.mul(T.squaredDistance(points, scaledSamples), -0.5));

  const gram = computeKernel(scaledSamples);
  const rowSums = T.sum(gram, 1, { keepDims: true });
  const r = T.div(T.sub(T.mul(rowSums, scaledSamples), T.matmul(gram, scaledSamples)), w);

  const { values, vectors } = T.eigh(T.addDiagonal(gram, ridge));
  const isKept = markLeadingEigenvalues(values, share);
  const spectralWeights = T.where(isKept, T.div(-1, T.square(values)), 0);
  const crossKernel = at ? computeKernel(rescale(at)) : gram;
  const coefficients = T.matmul(T.mul(vectors, spectralWeights), T.matmul(T.transpose(vectors), r));
  return T.matmul(crossKernel, coefficients);
}
