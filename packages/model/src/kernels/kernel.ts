import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Component } from "../components/component";
import type { Rows } from "../data/data";

/** The logarithms of a kernel's free hyperparameters, by name. */
export type KernelParams = Readonly<Record<string, Tensor>>;

/** The location and spread of a data set, from which a kernel takes the hyperparameters that were not given. */
export interface DataScales {
  /** The mean of each input. */
  readonly center: readonly number[];
  /** The standard deviation of each input. */
  readonly spread: readonly number[];
  /** The variance of the target. */
  readonly variance: number;
  /** The inputs are alike, as pixels are, and so share one lengthscale. */
  readonly isotropic?: boolean;
}

/**
 * A covariance function. It is immutable, works in float64, and is always in the user's own units:
 * a period of 1 is one unit of the input, whether or not a method standardises.
 */
export interface Kernel extends Component<"kernel"> {
  /** k(aᵢ, bⱼ) for all pairs of rows, as n × m. `b` defaults to `a`. */
  gram(a: Rows, b?: Rows): Tensor;
  /** k(aᵢ, aᵢ) for each row. */
  diagonal(a: Rows): Tensor;
  /**
   * n × count independent random features φ of mean 0, each with E φ(a) φ(b) = k(a, b). One key gives the same
   * features at any rows. The white, spline and infinite-width kernels have none.
   */
  features?(a: Rows, count: number, key: Key): Tensor;
  /** The logarithms of the hyperparameters that fitting may change. */
  params(): KernelParams;
  /** The kernel with new values for all of those, which may be traced so as to differentiate by them. */
  withParams(params: KernelParams): Kernel;
  /** The kernel with each hyperparameter that was not given set to suit the data. */
  scaledTo(scales: DataScales): Kernel;
}

/** Options that every kernel has, except sums and products. */
export interface KernelOptions {
  /** The amplitude, in the target's units squared. Left out, it is 1, or in a fit taken from the data. */
  variance?: number;
  /** The columns that it reads, from 0. Defaults to all. */
  inputs?: readonly number[];
  /** Hyperparameters that fitting must leave as they are, such as `["lengthscale"]`. Defaults to none, or to a given period. */
  fixed?: readonly string[];
}
