// Kernels of the Euclidean distance r = ‖(x − x′) / ℓ‖, as in Rasmussen and Williams (2006), chapter 4.
// Each is multiplied by its variance, and an n × m Gram matrix costs n m d operations.
import { positive } from "@fsvi/model/internal";
import {
  add,
  div,
  equal,
  exp,
  broadcastTo,
  type Key,
  log1p,
  mean,
  randomNormal,
  mul,
  neg,
  slice,
  sqrt,
  square,
  squaredDistance,
  stopGradient,
  sub,
  type Tensor,
  where,
} from "@fsvi/tensor-core";
import { drawGamma } from "../gamma";
import { basicKernel, lengthscale } from "./basic";
import { fourierFeatures } from "./fourier";
import type { Kernel, ScaledKernelOptions } from "./kernel";

/** Both sets of rows measured from one of them, so that scaling cannot round away their differences. */
export function fromCommonOrigin(a: Tensor, b: Tensor): [Tensor, Tensor] {
  if (a.shape[0] === 0) return [a, b];
  const origin = stopGradient(slice(a, 0, 1));
  return [sub(a, origin), sub(b, origin)];
}

function scaledDistances(a: Tensor, b: Tensor, scale: Tensor): Tensor {
  const [first, second] = fromCommonOrigin(a, b);
  return squaredDistance(div(first, scale), div(second, scale));
}

/** √ with derivative 0 at 0, which keeps gradients finite where two points coincide. */
function safeSqrt(r2: Tensor): Tensor {
  const coincide = equal(r2, 0);
  return where(coincide, 0, sqrt(where(coincide, 1, r2)));
}

function ofSquaredDistance(
  type: string,
  profile: (r2: Tensor) => Tensor,
  options: unknown,
  precisions?: (count: number, key: Key) => Tensor,
): Kernel {
  return basicKernel(
    type,
    {
      hyperparameters: { lengthscale },
      gram: (a, b, h) => profile(scaledDistances(a, b, h.lengthscale)),
      features: (a, h, count, key) =>
        fourierFeatures(
          div(a, h.lengthscale),
          count,
          key,
          precisions && ((k) => precisions(count, k)),
        ),
    },
    options,
  );
}

function matern(
  type: string,
  twiceNu: number,
  polynomial: (s: Tensor) => Tensor | number,
  options: unknown,
): Kernel {
  return ofSquaredDistance(
    type,
    (r2) => {
      const s = safeSqrt(mul(r2, twiceNu));
      return mul(polynomial(s), exp(neg(s)));
    },
    options,
    (count, key) => div(1, mean(square(randomNormal(key, [twiceNu, count])), 0)),
  );
}

/**
 * Infinitely smooth functions.
 *
 * ```math
 * k(x, x') = \sigma^2 e^{-r^2/2},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function rbf(options?: ScaledKernelOptions): Kernel {
  return ofSquaredDistance("rbf", (r2) => exp(mul(r2, -0.5)), options);
}

/**
 * Continuous but nowhere smooth functions.
 *
 * ```math
 * k(x, x') = \sigma^2 e^{-r},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function matern12(options?: ScaledKernelOptions): Kernel {
  return matern("matern12", 1, () => 1, options);
}

/**
 * Functions with one derivative.
 *
 * ```math
 * k(x, x') = \sigma^2 (1 + \sqrt{3} r)\, e^{-\sqrt{3} r},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function matern32(options?: ScaledKernelOptions): Kernel {
  return matern("matern32", 3, (s) => add(s, 1), options);
}

/**
 * Functions with two derivatives.
 *
 * ```math
 * k(x, x') = \sigma^2 (1 + \sqrt{5} r + \tfrac{5}{3} r^2)\, e^{-\sqrt{5} r},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function matern52(options?: ScaledKernelOptions): Kernel {
  return matern("matern52", 5, (s) => add(add(s, 1), mul(square(s), 1 / 3)), options);
}

/**
 * A mixture of RBF kernels over lengthscales, narrower as `alpha` (1 by default) grows.
 *
 * ```math
 * k(x, x') = \sigma^2 \big(1 + \tfrac{r^2}{2\alpha}\big)^{-\alpha},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function rationalQuadratic(options?: ScaledKernelOptions & { alpha?: number }): Kernel {
  return basicKernel(
    "rational-quadratic",
    {
      hyperparameters: { lengthscale, alpha: { schema: positive, standard: 1, fromData: () => 1 } },
      gram: (a, b, h) =>
        exp(mul(neg(h.alpha), log1p(div(scaledDistances(a, b, h.lengthscale), mul(h.alpha, 2))))),
      features: (a, h, count, key) =>
        fourierFeatures(div(a, h.lengthscale), count, key, (k) =>
          div(drawGamma(broadcastTo(h.alpha, [count]), k), h.alpha),
        ),
    },
    options,
  );
}
