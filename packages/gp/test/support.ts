import { rbf } from "@fsvi/priors";
import { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";

export const column = (...values) => T.tensor(values.map((value) => [value]));

export const four = { x: [-1, 0, 0.5, 2], y: [0.5, -0.3, 0.1, 1] };

export const asGiven = { optimize: false, standardize: false };

export const plain = (kernel = rbf()) =>
  new StandardKernel(kernel, { center: T.zeros([1]), scale: T.ones([1]) }, 1);

/** With the inputs 0 and 1, K = [[2, 1.2], [1.2, 2]]. */
export const pairKernel = rbf({ variance: 2, lengthscale: 1 / Math.sqrt(-2 * Math.log(0.6)) });

/** Every vector of n signs, as columns. */
export const allSigns = (n) =>
  T.tensor(
    Array.from({ length: n }, (_, i) =>
      Array.from({ length: 2 ** n }, (_, k) => ((k >> i) & 1 ? 1 : -1)),
    ),
  );

export const measureNll = (posterior, { x, y }) =>
  -T.mean(T.tensor(posterior.predict(x).logProb(y))).item();
