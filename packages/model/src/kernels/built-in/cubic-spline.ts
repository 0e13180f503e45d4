import { defineKernel } from "../define";
import type { Kernel, KernelOptions } from "../kernel";
import {
  abs,
  div,
  expandDims,
  less,
  maximum,
  mean,
  minimum,
  mul,
  square,
  sub,
  type Tensor,
  transpose,
  scan,
  add,
  zeros,
} from "@fsvi/tensor-core";

function evaluateSpline(a: Tensor, b: Tensor): Tensor {
  const low = minimum(abs(a), abs(b));
  const high = maximum(abs(a), abs(b));
  return mul(less(0, mul(a, b)), div(mul(square(low), sub(mul(high, 3), low)), 6));
}

/** One input at a time, so that memory is that of the result. */
function gram(a: Tensor, b: Tensor): Tensor {
  const [total] = scan(
    (sum: Tensor, [first, second]: Tensor[]) => [
      add(sum, evaluateSpline(expandDims(first, 1), second)),
      null,
    ],
    zeros([a.shape[0], b.shape[0]]),
    [transpose(a), transpose(b)],
  );
  return div(total, a.shape[1]);
}

const createCubicSpline = defineKernel({
  type: "cubic-spline",
  builtIn: true,
  hyperparameters: {},
  gram,
  diagonal: (a) => div(mean(mul(square(a), abs(a)), 1), 3),
});

/**
 * The double-sided cubic spline (Kristiadi, Hein and Hennig, 2021): infinitely many ReLU features
 * that open away from 0. It is 0 there, and its variance grows as the cube of the distance. With u
 * the lesser of |xⱼ| and |x′ⱼ| and v the greater,
 *
 * ```math
 * k(x, x') = \frac{\sigma^2}{d} \sum_{j:\; x_j x'_j > 0} \frac{u^2 (3v - u)}{6}.
 * ```
 */
export function cubicSpline(options?: KernelOptions): Kernel {
  return createCubicSpline(options);
}
