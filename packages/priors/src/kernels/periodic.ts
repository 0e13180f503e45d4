import { positive } from "@fsvi/model/internal";
import { concat, cos, div, exp, mul, sin, squaredDistance, type Tensor } from "@fsvi/tensor-core";
import { basicKernel, lengthscale, perInput } from "./basic";
import { fourierFeatures } from "./fourier";
import type { Kernel, ScaledKernelOptions } from "./kernel";
import { fromCommonOrigin } from "./stationary";

/** Options of {@link periodic}. */
export interface PeriodicOptions extends ScaledKernelOptions {
  /** p, for all inputs or one each. A given period is not fitted, unless `fixed` is given without it. */
  period?: number | readonly number[];
}

function wrapped(
  x: Tensor,
  { period, lengthscale }: Record<"period" | "lengthscale", Tensor>,
): Tensor {
  const angle = div(mul(x, 2 * Math.PI), period);
  return concat([div(cos(angle), lengthscale), div(sin(angle), lengthscale)], 1);
}

/**
 * Functions that repeat (MacKay, 1998). It is the RBF kernel of the inputs wrapped onto circles, so
 * its lengthscale has no unit.
 *
 * ```math
 * k(x, x') = \sigma^2 \exp\Big(-2 \sum_j \frac{\sin^2(\pi (x_j - x'_j) / p_j)}{\ell_j^2}\Big)
 * ```
 */
export function periodic(options?: PeriodicOptions): Kernel {
  return basicKernel(
    "periodic",
    {
      hyperparameters: {
        lengthscale: {
          ...lengthscale,
          fromData: ({ spread }) => spread.map(() => Math.sqrt(spread.length)),
        },
        period: {
          schema: perInput(positive),
          standard: 1,
          fromData: ({ spread }) => spread,
          fixed: "when given",
        },
      },
      gram(a, b, h) {
        const [first, second] = fromCommonOrigin(a, b).map((x) => wrapped(x, h));
        return exp(mul(squaredDistance(first, second), -0.5));
      },
      features: (a, h, count, key) => fourierFeatures(wrapped(a, h), count, key),
    },
    options,
  );
}
