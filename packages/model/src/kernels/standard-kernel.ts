import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Scaling, unstandardize } from "../data/scaling";
import type { Kernel, KernelParams } from "./kernel";

/** A kernel's values, whatever its units. */
export interface Covariance {
  /** k(aᵢ, bⱼ), as n × m. `b` defaults to `a`. */
  gram(a: Tensor, b?: Tensor): Tensor;
  /** k(aᵢ, aᵢ). */
  diagonal(a: Tensor): Tensor;
}

/** Draws n × count random features φ at the rows `a`, with E φ(a) φ(b) = k(a, b). */
export type RandomFeatures = (a: Tensor, count: number, key: Key) => Tensor;

/** Adapts a kernel in the user's units to be the covariance of a standardised function at standardised rows. */
export class StandardKernel implements Covariance {
  constructor(
    /** The kernel in the user's units. */
    readonly userKernel: Kernel,
    /** How each column of a row was standardised. */
    readonly inputScaling: Scaling,
    /** A standardised variance of 1, in the kernel's units of variance. */
    readonly varianceUnit: number,
  ) {}

  /** Changes any of the log hyperparameters. The user's kernel is always given all of its own. */
  withParams(changes: KernelParams): StandardKernel {
    // A round trip through the logarithms would round values that nothing has changed.
    if (Object.keys(changes).length === 0) return this;
    const params = { ...this.userKernel.params(), ...changes };
    return new StandardKernel(
      this.userKernel.withParams(params),
      this.inputScaling,
      this.varianceUnit,
    );
  }

  gram(a: Tensor, b = a): Tensor {
    const gram = this.userKernel.gram(
      unstandardize(a, this.inputScaling),
      unstandardize(b, this.inputScaling),
    );
    return T.mul(gram, 1 / this.varianceUnit);
  }

  diagonal(a: Tensor): Tensor {
    return T.mul(
      this.userKernel.diagonal(unstandardize(a, this.inputScaling)),
      1 / this.varianceUnit,
    );
  }

  /** Undefined if the kernel has no random features. */
  get features(): RandomFeatures | undefined {
    const features = this.userKernel.features?.bind(this.userKernel);
    if (!features) return undefined;
    return (a, count, key) =>
      T.div(
        features(unstandardize(a, this.inputScaling), count, key),
        Math.sqrt(this.varianceUnit),
      );
  }
}

/** What to add to the diagonal of a Gram matrix: a share of the mean prior variance. It counts as part of the model. */
export const computeRidge = (kernel: Covariance, points: Tensor, share = 1e-6): Tensor =>
  T.mul(T.mean(kernel.diagonal(points)), share);
