import { type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { fisherFactor, type Observer, summedLogLikelihood } from "../curvature/directions";

const MAX_ITERATIONS = 100;
const MAX_PRODUCTS = 500;

/** Done once a step promises less than this many nats. */
const TOLERANCE = 1e-10;

/**
 * Minimises ½‖r(z)‖² − Σ log p(y | f(z)) from z = 0, for affine f and r, by Fisher scoring with
 * conjugate gradients and a backtracking step. For Gaussian noise the first step is exact.
 */
export function* findMode(
  terms: (z: Tensor) => { f: Tensor; r: Tensor },
  size: number,
  observer: Observer,
  y: Tensor,
): Work<{ z: Tensor; value: number }> {
  const objective = (z: Tensor) => {
    const { f, r } = terms(z);
    return T.sub(T.mul(T.sum(T.square(r)), 0.5), summedLogLikelihood(observer, f, y));
  };
  const valueAt = T.jit(objective);
  const gradientAt = T.jit(T.grad(objective));
  const factorAt = T.jit((z: Tensor) => fisherFactor(observer, terms(z).f, y));

  let z = T.zeros([size]);
  let value = valueAt(z).item();
  for (let step = 0; step < MAX_ITERATIONS; step++) {
    yield { phase: "finding the mode", step, steps: MAX_ITERATIONS, loss: value };
    const gradient = gradientAt(z);
    const factor = factorAt(z);
    const here = z;
    const product = (v: Tensor) => {
      const { f, r } = T.jvp(terms, here, v)[1];
      return T.vjp(terms, here)[1]({
        f: T.sum(T.mul(factor, T.sum(T.mul(factor, f), -1, { keepDims: true })), 0),
        r,
      });
    };
    const { solution } = T.conjugateGradients(product, gradient, { maxIterations: MAX_PRODUCTS });
    const promised = T.matmul(gradient, solution).item() / 2;
    for (let length = 1; ; length /= 2) {
      if (length * promised < TOLERANCE * (1 + Math.abs(value) * 1e-3)) return { z, value };
      const next = T.sub(z, T.mul(solution, length));
      const lower = valueAt(next).item();
      if (lower < value) {
        [z, value] = [next, lower];
        break;
      }
      if (!Number.isFinite(promised))
        throw new T.NumericalError(
          "The likelihood of the rows is not finite. They are too far from the training data.",
        );
    }
  }
  throw new T.NumericalError(
    `The mode was not found in ${MAX_ITERATIONS} steps. Use a stronger prior, or fewer rows at a time.`,
  );
}
