import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { median } from "../median";

/** Options of {@link steinScore}. */
export interface SteinOptions {
  /** Where to estimate, as rows. Defaults to the samples. */
  at?: Tensor;
  /** The share of the kernel's spectrum that is kept. Defaults to 0.99. */
  share?: number;
  /** η, added to the kernel's diagonal. Defaults to 0. */
  ridge?: number;
  /** For each coordinate. Defaults to √d times the median distance along it, over the samples and `at`. */
  bandwidth?: Tensor;
}

function medianBandwidth(points: Tensor): Tensor {
  const [count, size] = points.shape;
  const pairs = Array.from({ length: count }, (_, i) =>
    Array.from({ length: i }, (_, j) => [i, j]),
  ).flat();
  const [first, second] = [0, 1].map((side) =>
    T.gather(
      points,
      pairs.map((pair) => pair[side]),
    ),
  );
  // Each pair counts twice among all n², and each sample once with itself.
  const gaps = T.pad(T.abs(T.sub(first, second)), [
    [Math.ceil(count / 2), 0],
    [0, 0],
  ]);
  const width = T.mul(median(gaps, 8), Math.sqrt(size));
  return T.where(T.less(width, 1e-6), 1, width);
}

/**
 * The spectral Stein estimate of ∇ log q from n samples of q in d dimensions (Shi, Sun and Zhu, 2018).
 * With the leading eigenpairs U, λ of their RBF kernel K, of bandwidths w,
 *
 * ```math
 * \nabla \log q(Y) \approx -K(Y, Z)\, U \operatorname{diag}(\lambda)^{-2} U^\top R, \qquad
 * R_i = \sum_j K_{ij} (z_i - z_j) / w^2.
 * ```
 *
 * It misses directions of low variance, so it finds too little entropy. It costs n² d + n³.
 */
export function steinScore(
  samples: Tensor,
  { at, share = 0.99, ridge = 0, bandwidth }: SteinOptions = {},
): Tensor {
  const width = bandwidth ?? medianBandwidth(at ? T.concat([samples, at]) : samples);
  const scaled = (points: Tensor) => T.div(T.sub(points, T.mean(samples, 0)), width);
  const z = scaled(samples);
  const kernelAt = (points: Tensor) => T.exp(T.mul(T.squaredDistance(points, z), -0.5));
  const kernel = kernelAt(z);
  const pull = T.div(
    T.sub(T.mul(T.sum(kernel, 1, { keepDims: true }), z), T.matmul(kernel, z)),
    width,
  );

  const { values, vectors } = T.eigh(T.addDiagonal(kernel, ridge));
  const fromTop = T.div(T.matmul(values, T.tril(T.ones(kernel.shape))), T.sum(values));
  const isKept = T.maximum(
    share < 1 ? T.less(fromTop, share) : T.less(0, values),
    T.oneHot(values.size - 1, values.size),
  );
  const weights = T.where(isKept, T.div(-1, T.square(values)), 0);
  return T.matmul(
    at ? kernelAt(scaled(at)) : kernel,
    T.matmul(T.mul(vectors, weights), T.matmul(T.transpose(vectors), pull)),
  );
}
