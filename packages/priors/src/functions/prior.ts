import type { Architecture, Component, FitContext, Problem } from "@fsvi/model";
import type { Kernel } from "@fsvi/model/authoring";
import {
  choleskyWithJitter,
  type Key,
  matmul,
  moveAxis,
  randomNormal,
  reshape,
  type Tensor,
} from "@fsvi/tensor-core";

/** A prior fitted to one problem. It is of the standardised functions at standardised inputs, and can be traced. */
export interface FittedPrior {
  /** Whole functions at m inputs, as count × m × latents in float64. */
  sample(x: Tensor, count: number, key: Key): Tensor;
  /**
   * If it is Gaussian, with a mean of 0: latents × m × m, or 1 × m × m if they share it. If the
   * functions are correlated, 1 × (latents · m) × (latents · m), ordered by function first.
   */
  covariance?(x: Tensor): Tensor;
  /** The kernels that it fitted, in the user's units. */
  readonly kernels?: readonly Kernel[];
  /** The noise that it fitted beside each of those, in standardised units. */
  readonly noiseVariances?: readonly number[];
}

/** A {@link FittedPrior} that has its covariance. */
export interface FittedGaussianPrior extends FittedPrior {
  /** As in {@link FittedPrior.covariance}. */
  covariance(x: Tensor): Tensor;
}

/** What a prior is fitted with. */
export interface PriorContext extends FitContext {
  /** The method's network, for priors that are made from one like it. */
  readonly architecture?: Architecture;
}

/** A prior on functions, which can at least be sampled. */
export interface FunctionPrior extends Component<"prior"> {
  /** Whether it is a {@link GaussianPrior}. */
  readonly isGaussian: boolean;
  /** Fits it to a problem. */
  fit(problem: Problem, context: PriorContext): Promise<FittedPrior>;
}

/** A Gaussian process, which methods that need a covariance can take. */
export interface GaussianPrior extends FunctionPrior {
  /** Always. */
  readonly isGaussian: true;
  /** Fits it to a problem. */
  fit(problem: Problem, context: PriorContext): Promise<FittedGaussianPrior>;
}

/** From count × m × latents to blocks × side × count, to go with a covariance of that side. */
export const reshapeToBlocks = (values: Tensor, side: number): Tensor =>
  reshape(moveAxis(moveAxis(values, 2, 1), 0, 2), [-1, side, values.shape[0]]);

/** The zero-mean Gaussian process with this covariance function. */
export function createGaussianProcess(
  covariance: (x: Tensor) => Tensor,
  latents: number,
): FittedGaussianPrior {
  return {
    covariance,
    sample(x, count, key) {
      const { factor } = choleskyWithJitter(covariance(x));
      const rows = x.shape[0];
      const draws = matmul(
        factor,
        randomNormal(key, [(latents * rows) / factor.shape[2], factor.shape[2], count]),
      );
      return moveAxis(moveAxis(reshape(draws, [latents, rows, count]), 2, 0), 1, 2);
    },
  };
}
