import { componentOption, type ComponentSchema } from "../../components/option";
import { describeComponent } from "../../components/component";
import type { Kernel, KernelParams } from "../kernel";
import { parseOptions } from "../../options/parse";
import { add, foldIn, mul, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { cubicSpline } from "./cubic-spline";
import { nngpKernel, ntkKernel } from "./infinite-width";
import { periodic } from "./periodic";
import { constant, linear, white } from "./simple";
import { matern12, matern32, matern52, rationalQuadratic, rbf } from "./stationary";

/** How each combines its kernels, and how it shares a variance taken from the data among them. */
const operations = {
  sum: {
    combine: add,
    shareVariance: (variance: number, _: number, parts: number) => variance / parts,
  },
  product: {
    combine: mul,
    shareVariance: (variance: number, position: number) => (position === 0 ? variance : 1),
  },
};

/** The parameters whose names start with `prefix`, without it. */
function selectParams(prefix: string, params: KernelParams): KernelParams {
  const selected = Object.entries(params).filter(([name]) => name.startsWith(prefix));
  return Object.fromEntries(selected.map(([name, value]) => [name.slice(prefix.length), value]));
}

function combineKernels(type: keyof typeof operations, kernels: readonly Kernel[]): Kernel {
  const { combine, shareVariance } = operations[type];
  const combineResults = (f: (kernel: Kernel, position: number) => Tensor) =>
    kernels.map(f).reduce((a, b) => combine(a, b));
  return {
    ...describeComponent("kernel", type, { kernels }),
    gram: (a, b) => combineResults((kernel) => kernel.gram(a, b)),
    diagonal: (a) => combineResults((kernel) => kernel.diagonal(a)),
    ...(kernels.every(({ features }) => features) && {
      features: (a, count, key) =>
        combineResults((kernel, i) => kernel.features?.(a, count, foldIn(key, i)) as Tensor),
    }),
    params: () =>
      Object.fromEntries(
        kernels.flatMap((kernel, i) =>
          Object.entries(kernel.params()).map(([name, value]) => [`${i}.${name}`, value]),
        ),
      ),
    withParams: (params) =>
      combineKernels(
        type,
        kernels.map((kernel, i) => kernel.withParams(selectParams(`${i}.`, params))),
      ),
    scaledTo: (scales) =>
      combineKernels(
        type,
        kernels.map((kernel, i) =>
          kernel.scaledTo({
            ...scales,
            variance: shareVariance(scales.variance, i, kernels.length),
          }),
        ),
      ),
  };
}

function parseCombination(type: keyof typeof operations, options: unknown): Kernel {
  return combineKernels(
    type,
    parseOptions(type, z.strictObject({ kernels: z.array(kernelSchema).min(1) }), options).kernels,
  );
}

/** The kernel of a sum of independent functions, such as a trend and a season. */
export const sum = (...kernels: Kernel[]): Kernel => parseCombination("sum", { kernels });

/** The kernel of functions that are alike only where all the factors agree, such as a season that drifts. */
export const product = (...kernels: Kernel[]): Kernel => parseCombination("product", { kernels });

export const kernelSchema: ComponentSchema<Kernel> = componentOption<Kernel>("kernel", () => ({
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
  sum: (options) => parseCombination("sum", options),
  product: (options) => parseCombination("product", options),
}));
