// One Gaussian process conditioned on data (Rasmussen and Williams, 2006, algorithm 2.1).
import type { Kernel } from "@fsvi/priors";
import {
  add,
  addDiagonal,
  cholesky,
  choleskyWithJitter,
  concat,
  diagonal,
  gram,
  log,
  matmul,
  maximum,
  mean,
  min,
  mul,
  NotPositiveDefiniteError,
  NumericalError,
  solveTriangular,
  square,
  sub,
  sum,
  type Tensor,
  transpose,
  zeros,
  jit,
  choleskyInverse,
  div,
  expandDims,
  scalar,
} from "@fsvi/tensor-core";
import { pathsWith } from "../common/expansion";

/** A negative variance within this share of the prior's is rounding; past it, the factor is wrong. */
const ROUNDING = 1e-6;

export class Conditioned {
  private constructor(
    readonly kernel: Kernel,
    readonly noiseVariance: number,
    private readonly x: Tensor,
    private readonly y: Tensor,
    /** L, with L Lᵀ = K + (noise + shift) I. */
    private readonly factor: Tensor,
    /** L⁻¹ y. */
    private readonly whitened: Tensor,
    /** The relative jitter, and the absolute shift that it came to. */
    readonly jitter: { relative: number; shift: number },
  ) {}

  /** Costs n³/3 operations. `y` is a vector, measured from the prior mean. */
  static on(kernel: Kernel, noiseVariance: number, x: Tensor, y: Tensor): Conditioned {
    const { factor, jitter } = jit(() =>
      choleskyWithJitter(addDiagonal(kernel.gram(x), noiseVariance)),
    )();
    const relative = jitter.item();
    const shift = relative * (mean(kernel.diagonal(x)).item() + noiseVariance);
    return new Conditioned(kernel, noiseVariance, x, y, factor, solveTriangular(factor, y), {
      relative,
      shift,
    });
  }

  /** Extends the factor by m rows in about n² m operations, or starts again if they need more jitter. */
  extended(x: Tensor, y: Tensor): Conditioned {
    const { kernel, noiseVariance, jitter } = this;
    const allX = concat([this.x, x]);
    const allY = concat([this.y, y]);
    const below = transpose(this.project(x));
    let corner: Tensor;
    try {
      corner = cholesky(
        addDiagonal(sub(kernel.gram(x), gram(below)), noiseVariance + jitter.shift),
      );
    } catch (error) {
      if (error instanceof NotPositiveDefiniteError)
        return Conditioned.on(kernel, noiseVariance, allX, allY);
      throw error;
    }
    const factor = concat([
      concat([this.factor, zeros([this.y.size, y.size])], 1),
      concat([below, corner], 1),
    ]);
    const whitened = concat([
      this.whitened,
      solveTriangular(corner, sub(y, matmul(below, this.whitened))),
    ]);
    return new Conditioned(kernel, noiseVariance, allX, allY, factor, whitened, jitter);
  }

  logEvidence(): number {
    const fit = sum(square(this.whitened)).item() + this.y.size * Math.log(2 * Math.PI);
    return -fit / 2 - sum(log(diagonal(this.factor))).item();
  }

  /** The mean and variance of the function at each row, in n² operations a row. */
  marginals(x: Tensor): { mean: Tensor; variance: Tensor } {
    const projected = this.project(x);
    const prior = this.kernel.diagonal(x);
    const variance = sub(prior, sum(square(projected), 0));
    if (min(add(variance, mul(prior, ROUNDING))).item() < 0) {
      throw new NumericalError(
        "A predictive variance is clearly negative: the kernel matrix is too ill-conditioned. Raise noiseVariance.",
      );
    }
    return { mean: matmul(this.whitened, projected), variance: maximum(variance, 0) };
  }

  joint(x: Tensor): { mean: Tensor; covariance: Tensor } {
    const projected = this.project(x);
    return {
      mean: matmul(this.whitened, projected),
      covariance: sub(this.kernel.gram(x), gram(transpose(projected))),
    };
  }

  /** log p(yᵢ | the other rows), from the diagonal of the inverse (section 5.4.2). */
  leaveOneOut(): Tensor {
    const precisions = diagonal(choleskyInverse(this.factor));
    const weights = solveTriangular(this.factor, this.whitened, { transpose: true });
    return mul(sub(log(div(precisions, 2 * Math.PI)), div(square(weights), precisions)), 0.5);
  }

  paths(settings: Parameters<typeof pathsWith>[3]): (x: Tensor) => Tensor {
    const q = { points: this.x, mean: expandDims(this.whitened, 1) };
    const ridge = scalar(this.noiseVariance + this.jitter.shift);
    return pathsWith(this.kernel, q, { factor: this.factor, ridge }, settings);
  }

  /** L⁻¹ k(X, x). */
  private project(x: Tensor): Tensor {
    return solveTriangular(this.factor, this.kernel.gram(this.x, x));
  }
}
