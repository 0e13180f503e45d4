import {
  div,
  equal,
  matmul,
  ones,
  broadcastTo,
  randomNormal,
  sign,
  square,
  squaredDistance,
  sub,
  sum,
  type Tensor,
  transpose,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { basicKernel, lengthscale, perInput } from "./basic";
import type { Kernel, KernelOptions, ScaledKernelOptions } from "./kernel";

/** Options of {@link linear}. */
export interface LinearOptions extends ScaledKernelOptions {
  /** c, where the functions are 0. Left out, it is 0, or in a fit the mean input. It is never fitted. */
  offset?: number | readonly number[];
}

/**
 * Planes through the offset c. Add {@link constant} for an intercept.
 *
 * ```math
 * k(x, x') = \sigma^2 \sum_j (x_j - c_j)(x'_j - c_j) / \ell_j^2
 * ```
 */
export function linear(options?: LinearOptions): Kernel {
  const features = (x: Tensor, h: Record<"offset" | "lengthscale", Tensor>) =>
    div(sub(x, h.offset), h.lengthscale);
  return basicKernel(
    "linear",
    {
      hyperparameters: {
        lengthscale,
        offset: {
          schema: perInput(z.number()),
          standard: 0,
          fromData: ({ center }) => center,
          fixed: "always",
        },
      },
      gram: (a, b, h) => matmul(features(a, h), transpose(features(b, h))),
      diagonal: (a, h) => sum(square(features(a, h)), 1),
      features: (a, h, count, key) =>
        matmul(features(a, h), randomNormal(key, [a.shape[1], count])),
    },
    options,
  );
}

/** The same covariance everywhere: constant functions. */
export function constant(options?: KernelOptions): Kernel {
  return basicKernel(
    "constant",
    {
      hyperparameters: {},
      gram: (a, b) => ones([a.shape[0], b.shape[0]]),
      features: (a, _, count, key) =>
        broadcastTo(sign(randomNormal(key, [count])), [a.shape[0], count]),
    },
    options,
  );
}

/**
 * 1 where two inputs are equal and otherwise 0: an independent value at every input. It is part of
 * the function, so repeated inputs share it. Noise that differs between repeats is the likelihood's.
 */
export function white(options?: KernelOptions): Kernel {
  return basicKernel(
    "white",
    { hyperparameters: {}, gram: (a, b) => equal(squaredDistance(a, b), 0) },
    options,
  );
}
