import type { Scaling, Units } from "@fsvi/model";
import { restored } from "@fsvi/model/internal";
import type { Kernel, KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** Images become rows of pixels. */
export const asRows = (x: Tensor): Tensor =>
  T.reshape(x, [x.shape[0], x.shape.slice(1).reduce((a, b) => a * b)]);

export const rowScaling = ({ inputs, inputShape }: Units): Scaling =>
  T.treeMap((leaf) => T.reshape(T.broadcastTo(leaf, inputShape), [-1]), inputs);

/** A kernel in the user's units, as the covariance of a standardised function at standardised rows. */
export class StandardKernel {
  constructor(
    readonly own: Kernel,
    readonly inputs: Scaling,
    /** The kernel's units of variance in one standardised unit squared. */
    readonly unit: number,
  ) {}

  withParams(params: KernelParams): StandardKernel {
    return new StandardKernel(this.own.withParams(params), this.inputs, this.unit);
  }

  gram(a: Tensor, b = a): Tensor {
    return T.mul(this.own.gram(restored(a, this.inputs), restored(b, this.inputs)), 1 / this.unit);
  }

  diagonal(a: Tensor): Tensor {
    return T.mul(this.own.diagonal(restored(a, this.inputs)), 1 / this.unit);
  }

  get features(): ((a: Tensor, count: number, key: Key) => Tensor) | undefined {
    const { features } = this.own;
    return (
      features &&
      ((a, count, key) =>
        T.div(features(restored(a, this.inputs), count, key), Math.sqrt(this.unit)))
    );
  }
}

/** A kernel's values, whatever its units. */
export interface Covariance {
  /** k(aᵢ, bⱼ), as n × m. `b` defaults to `a`. */
  gram(a: Tensor, b?: Tensor): Tensor;
  /** k(aᵢ, aᵢ). */
  diagonal(a: Tensor): Tensor;
}

/** A fixed share of the prior's variance at some points, which counts as part of the model. */
export const ridgeOf = (kernel: Covariance, points: Tensor, share = 1e-6): Tensor =>
  T.mul(T.mean(kernel.diagonal(points)), share);
