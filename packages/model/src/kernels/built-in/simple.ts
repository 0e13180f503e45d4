import { defineKernel } from "../define";
import type { Kernel, KernelOptions } from "../kernel";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { ScaledKernelOptions } from "./options";
import { unitDiagonal } from "./stationary";

/** Options of {@link linear}. */
export interface LinearOptions extends ScaledKernelOptions {
  /** c, where the functions are 0. Left out, it is 0, or in a fit the mean input. It is never fitted. */
  offset?: number | readonly number[];
}

export function rescaleInputs(
  x: Tensor,
  { offset, lengthscale }: Record<"offset" | "lengthscale", Tensor>,
): Tensor {
  return T.div(T.sub(x, offset), lengthscale);
}

const createLinear = defineKernel({
  type: "linear",
  builtIn: true,
  hyperparameters: {
    lengthscale: "lengthscale",
    offset: { default: 0, perInput: true, fromData: ({ center }) => center, fixed: "always" },
  },
  gram: (a, b, values) => T.matmul(rescaleInputs(a, values), T.transpose(rescaleInputs(b, values))),
  diagonal: (a, values) => T.sum(T.square(rescaleInputs(a, values)), 1),
  features: (a, values, count, key) =>
    T.matmul(rescaleInputs(a, values), T.randomNormal(key, [a.shape[1], count])),
});

/**
 * Planes through the offset c. Add {@link constant} for an intercept.
 *
 * ```math
 * k(x, x') = \sigma^2 \sum_j (x_j - c_j)(x'_j - c_j) / \ell_j^2
 * ```
 */
export function linear(options?: LinearOptions): Kernel {
  return createLinear(options);
}

const createConstant = defineKernel({
  type: "constant",
  builtIn: true,
  hyperparameters: {},
  gram: (a, b) => T.ones([a.shape[0], b.shape[0]]),
  diagonal: unitDiagonal,
  features: (a, _, count, key) =>
    T.broadcastTo(T.sign(T.randomNormal(key, [count])), [a.shape[0], count]),
});

/** The same covariance everywhere: constant functions. */
export function constant(options?: KernelOptions): Kernel {
  return createConstant(options);
}

const createWhite = defineKernel({
  type: "white",
  builtIn: true,
  hyperparameters: {},
  gram: (a, b) => T.equal(T.squaredDistance(a, b), 0),
  diagonal: unitDiagonal,
});

/**
 * 1 where two inputs are equal and otherwise 0: an independent value at every input. It is part of
 * the function, so repeated inputs share it. Noise that differs between repeats is the likelihood's.
 */
export function white(options?: KernelOptions): Kernel {
  return createWhite(options);
}
