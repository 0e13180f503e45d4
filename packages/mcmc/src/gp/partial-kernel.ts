import type { Kernel } from "@fsvi/priors";

/**
 * The same kernel, with a `withParams` that may be given only some of its parameters, or none. A user's kernel may
 * need all of them, while a chain holds values only for those that it samples.
 */
export function allowPartialParams(kernel: Kernel): Kernel {
  return {
    kind: kernel.kind,
    toJSON: () => kernel.toJSON(),
    gram: (a, b) => kernel.gram(a, b),
    diagonal: (a) => kernel.diagonal(a),
    features: kernel.features?.bind(kernel),
    params: () => kernel.params(),
    withParams(params) {
      // Parameters are logarithms, so passing a kernel its own would round its values.
      if (Object.keys(params).length === 0) return kernel;
      return kernel.withParams({ ...kernel.params(), ...params });
    },
    scaledTo: (scales) => allowPartialParams(kernel.scaledTo(scales)),
  };
}
