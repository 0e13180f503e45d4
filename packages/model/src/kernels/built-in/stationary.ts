// Kernels of the Euclidean distance r = ‖(x − x′) / ℓ‖, as in Rasmussen and Williams (2006), chapter 4.
// Each is multiplied by its variance, and an n × m Gram matrix costs n m d operations.
import { defineKernel } from "../define";
import type { Kernel } from "../kernel";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawGamma } from "./gamma";
import { drawFourierFeatures } from "./fourier";
import type { ScaledKernelOptions } from "./options";

/** Shifts both sets of rows by the first row, so that scaling cannot round away their differences. */
export function centerOnFirstRow(a: Tensor, b: Tensor): [Tensor, Tensor] {
  if (a.shape[0] === 0) return [a, b];
  const origin = T.stopGradient(T.slice(a, 0, 1));
  return [T.sub(a, origin), T.sub(b, origin)];
}

/** The diagonal of a stationary kernel at unit variance. */
export const unitDiagonal = (a: Tensor): Tensor => T.ones([a.shape[0]]);

function computeSquaredDistances(a: Tensor, b: Tensor, lengthscale: Tensor): Tensor {
  const [first, second] = centerOnFirstRow(a, b);
  return T.squaredDistance(T.div(first, lengthscale), T.div(second, lengthscale));
}

/** √ with derivative 0 at 0, which keeps gradients finite where two points coincide. */
function safeSqrt(r2: Tensor): Tensor {
  const coincide = T.equal(r2, 0);
  return T.where(coincide, 0, T.sqrt(T.where(coincide, 1, r2)));
}

const createRbf = defineKernel({
  type: "rbf",
  builtIn: true,
  hyperparameters: { lengthscale: "lengthscale" },
  gram: (a, b, { lengthscale }) => T.exp(T.mul(computeSquaredDistances(a, b, lengthscale), -0.5)),
  diagonal: unitDiagonal,
  features: (a, { lengthscale }, count, key) =>
    drawFourierFeatures(T.div(a, lengthscale), count, key),
});

/** The Matérn kernel of half-integer order ν: a polynomial in s = √(2ν) r, times e⁻ˢ. */
function defineMatern(type: string, twiceNu: number, polynomial: (s: Tensor) => Tensor | number) {
  return defineKernel({
    type,
    builtIn: true,
    hyperparameters: { lengthscale: "lengthscale" },
    gram(a, b, { lengthscale }) {
      const s = safeSqrt(T.mul(computeSquaredDistances(a, b, lengthscale), twiceNu));
      return T.mul(polynomial(s), T.exp(T.neg(s)));
    },
    diagonal: unitDiagonal,
    features(a, { lengthscale }, count, key) {
      // Its spectral density is Student's t with 2ν degrees of freedom.
      const drawPrecisions = (mixKey: Key) =>
        T.div(1, T.mean(T.square(T.randomNormal(mixKey, [twiceNu, count])), 0));
      return drawFourierFeatures(T.div(a, lengthscale), count, key, drawPrecisions);
    },
  });
}

const createMatern12 = defineMatern("matern12", 1, () => 1);
const createMatern32 = defineMatern("matern32", 3, (s) => T.add(s, 1));
const createMatern52 = defineMatern("matern52", 5, (s) =>
  T.add(T.add(s, 1), T.mul(T.square(s), 1 / 3)),
);

const createRationalQuadratic = defineKernel({
  type: "rational-quadratic",
  builtIn: true,
  hyperparameters: { lengthscale: "lengthscale", alpha: {} },
  gram(a, b, { lengthscale, alpha }) {
    const ratio = T.div(computeSquaredDistances(a, b, lengthscale), T.mul(alpha, 2));
    return T.exp(T.mul(T.neg(alpha), T.log1p(ratio)));
  },
  diagonal: unitDiagonal,
  features(a, { lengthscale, alpha }, count, key) {
    const drawPrecisions = (mixKey: Key) =>
      T.div(drawGamma(T.broadcastTo(alpha, [count]), mixKey), alpha);
    return drawFourierFeatures(T.div(a, lengthscale), count, key, drawPrecisions);
  },
});

/**
 * Infinitely smooth functions.
 *
 * ```math
 * k(x, x') = \sigma^2 e^{-r^2/2},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function rbf(options?: ScaledKernelOptions): Kernel {
  return createRbf(options);
}

/**
 * Continuous but nowhere smooth functions.
 *
 * ```math
 * k(x, x') = \sigma^2 e^{-r},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function matern12(options?: ScaledKernelOptions): Kernel {
  return createMatern12(options);
}

/**
 * Functions with one derivative.
 *
 * ```math
 * k(x, x') = \sigma^2 (1 + \sqrt{3} r)\, e^{-\sqrt{3} r},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function matern32(options?: ScaledKernelOptions): Kernel {
  return createMatern32(options);
}

/**
 * Functions with two derivatives.
 *
 * ```math
 * k(x, x') = \sigma^2 (1 + \sqrt{5} r + \tfrac{5}{3} r^2)\, e^{-\sqrt{5} r},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function matern52(options?: ScaledKernelOptions): Kernel {
  return createMatern52(options);
}

/**
 * A mixture of RBF kernels over lengthscales.
 *
 * ```math
 * k(x, x') = \sigma^2 \big(1 + \tfrac{r^2}{2\alpha}\big)^{-\alpha},\quad r = \|(x - x') / \ell\|
 * ```
 */
export function rationalQuadratic(
  options?: ScaledKernelOptions & {
    /** α. The larger it is, the nearer the kernel is to the RBF. Defaults to 1. */
    alpha?: number;
  },
): Kernel {
  return createRationalQuadratic(options);
}
