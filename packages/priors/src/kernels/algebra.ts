import {
  component,
  type ComponentSchema,
  componentSchema,
  parseOptions,
} from "@fsvi/model/internal";
import { add, foldIn, mul, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { cubicSpline } from "./cubic-spline";
import { nngpKernel, ntkKernel } from "./infinite-width";
import type { Kernel, KernelParams } from "./kernel";
import { periodic } from "./periodic";
import { constant, linear, white } from "./simple";
import { matern12, matern32, matern52, rationalQuadratic, rbf } from "./stationary";

const operations = {
  sum: { combine: add, share: (variance: number, _: number, parts: number) => variance / parts },
  product: {
    combine: mul,
    share: (variance: number, position: number) => (position === 0 ? variance : 1),
  },
};

/** The parameters whose names start with `prefix`, without it. */
function under(prefix: string, params: KernelParams): KernelParams {
  const own = Object.entries(params).filter(([name]) => name.startsWith(prefix));
  return Object.fromEntries(own.map(([name, value]) => [name.slice(prefix.length), value]));
}

function combined(type: keyof typeof operations, kernels: readonly Kernel[]): Kernel {
  const { combine, share } = operations[type];
  const over = (f: (kernel: Kernel, position: number) => Tensor) =>
    kernels.map(f).reduce((a, b) => combine(a, b));
  return {
    ...component("kernel", type, { kernels }),
    gram: (a, b) => over((kernel) => kernel.gram(a, b)),
    diagonal: (a) => over((kernel) => kernel.diagonal(a)),
    ...(kernels.every(({ features }) => features) && {
      features: (a, count, key) =>
        over((kernel, i) => kernel.features?.(a, count, foldIn(key, i)) as Tensor),
    }),
    params: () =>
      Object.fromEntries(
        kernels.flatMap((kernel, i) =>
          Object.entries(kernel.params()).map(([name, value]) => [`${i}.${name}`, value]),
        ),
      ),
    withParams: (params) =>
      combined(
        type,
        kernels.map((kernel, i) => kernel.withParams(under(`${i}.`, params))),
      ),
    scaledTo: (scales) =>
      combined(
        type,
        kernels.map((kernel, i) =>
          kernel.scaledTo({ ...scales, variance: share(scales.variance, i, kernels.length) }),
        ),
      ),
  };
}

function checked(type: keyof typeof operations, options: unknown): Kernel {
  return combined(
    type,
    parseOptions(type, z.strictObject({ kernels: z.array(kernelSchema).min(1) }), options).kernels,
  );
}

/** The kernel of a sum of independent functions, such as a trend and a season. */
export const sum = (...kernels: Kernel[]): Kernel => checked("sum", { kernels });

/** The kernel of functions that are alike only where all the factors agree, such as a season that drifts. */
export const product = (...kernels: Kernel[]): Kernel => checked("product", { kernels });

export const kernelSchema: ComponentSchema<Kernel> = componentSchema<Kernel>("kernel", () => ({
  rbf,
  matern12,
  matern32,
  matern52,
  "rational-quadratic": rationalQuadratic,
  periodic,
  linear,
  constant,
  white,
  "cubic-spline": cubicSpline,
  nngp: nngpKernel,
  ntk: ntkKernel,
  sum: (options) => checked("sum", options),
  product: (options) => checked("product", options),
}));
