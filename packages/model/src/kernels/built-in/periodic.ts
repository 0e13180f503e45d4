import { defineKernel } from "../define";
import type { Kernel } from "../kernel";
import { concat, cos, div, exp, mul, sin, squaredDistance, type Tensor } from "@fsvi/tensor-core";
import { drawFourierFeatures } from "./fourier";
import type { ScaledKernelOptions } from "./options";
import { centerOnFirstRow, unitDiagonal } from "./stationary";

/** Options of {@link periodic}. */
export interface PeriodicOptions extends ScaledKernelOptions {
  /** p, for all inputs or one each. Left out, it is 1, or in a fit starts at each input's standard deviation. A given period is not fitted, unless `fixed` is given without it. */
  period?: number | readonly number[];
}

function wrapOntoCircles(
  x: Tensor,
  { period, lengthscale }: Record<"period" | "lengthscale", Tensor>,
): Tensor {
  const angle = div(mul(x, 2 * Math.PI), period);
  return concat([div(cos(angle), lengthscale), div(sin(angle), lengthscale)], 1);
}

const createPeriodic = defineKernel({
  type: "periodic",
  builtIn: true,
  hyperparameters: {
    lengthscale: {
      perInput: true,
      fromData: ({ spread }) => spread.map(() => Math.sqrt(spread.length)),
    },
    period: { perInput: true, fromData: ({ spread }) => spread, fixed: "when given" },
  },
  gram(a, b, values) {
    const [first, second] = centerOnFirstRow(a, b).map((x) => wrapOntoCircles(x, values));
    return exp(mul(squaredDistance(first, second), -0.5));
  },
  diagonal: unitDiagonal,
  features: (a, values, count, key) => drawFourierFeatures(wrapOntoCircles(a, values), count, key),
});

/**
 * Functions that repeat (MacKay, 1998). It is the RBF kernel of the inputs wrapped onto circles, so
 * its lengthscale has no unit.
 *
 * ```math
 * k(x, x') = \sigma^2 \exp\Big(-2 \sum_j \frac{\sin^2(\pi (x_j - x'_j) / p_j)}{\ell_j^2}\Big)
 * ```
 */
export function periodic(options?: PeriodicOptions): Kernel {
  return createPeriodic(options);
}
