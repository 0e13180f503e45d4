// One Gaussian process conditioned on data (Rasmussen and Williams, 2006, algorithm 2.1).
import type { Kernel } from "@fsvi/priors";
import { type Paths, type PathSettings, samplePosteriorPaths } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Marginals, sampleCenteredGaussian } from "../common/expansion";

/** A negative variance within this share of the prior's is rounding error. Past it, the factor is wrong. */
const ROUNDING_TOLERANCE = 1e-6;

/** What had to be added to the diagonal for the factorisation to succeed. */
interface Jitter {
  /** As a share of the mean diagonal. */
  readonly relative: number;
  readonly absolute: number;
}

export class ConditionedGp {
  private constructor(
    readonly kernel: Kernel,
    readonly noiseVariance: number,
    private readonly x: Tensor,
    private readonly y: Tensor,
    /** L, with L Lᵀ = K + (noise + jitter) I. */
    private readonly factor: Tensor,
    /** L⁻¹ y. */
    private readonly whitened: Tensor,
    readonly jitter: Jitter,
  ) {}

  /** Conditions the prior on the vector `y`, measured from the prior mean, in n³/3 operations. */
  static create(kernel: Kernel, noiseVariance: number, x: Tensor, y: Tensor): ConditionedGp {
    const factorize = T.jit(() =>
      T.choleskyWithJitter(T.addDiagonal(kernel.gram(x), noiseVariance)),
    );
    const { factor, jitter } = factorize();
    const relative = jitter.item();
    const absolute = relative * (T.mean(kernel.diagonal(x)).item() + noiseVariance);
    const whitened = T.solveTriangular(factor, y);
    return new ConditionedGp(kernel, noiseVariance, x, y, factor, whitened, { relative, absolute });
  }

  /** Extends the factor by m rows in about n² m operations, or starts again if they need more jitter. */
  addRows(x: Tensor, y: Tensor): ConditionedGp {
    const { kernel, noiseVariance, jitter } = this;
    const allX = T.concat([this.x, x]);
    const allY = T.concat([this.y, y]);
    const lowerLeft = T.transpose(this.project(x));
    const schurComplement = T.sub(kernel.gram(x), T.gram(lowerLeft));
    let lowerRight: Tensor;
    try {
      lowerRight = T.cholesky(T.addDiagonal(schurComplement, noiseVariance + jitter.absolute));
    } catch (error) {
      if (error instanceof T.NotPositiveDefiniteError)
        return ConditionedGp.create(kernel, noiseVariance, allX, allY);
      throw error;
    }
    const factor = T.concat([
      T.concat([this.factor, T.zeros([this.y.size, y.size])], 1),
      T.concat([lowerLeft, lowerRight], 1),
    ]);
    const residuals = T.sub(y, T.matmul(lowerLeft, this.whitened));
    const whitened = T.concat([this.whitened, T.solveTriangular(lowerRight, residuals)]);
    return new ConditionedGp(kernel, noiseVariance, allX, allY, factor, whitened, jitter);
  }

  /** log p(y) = −½ (‖L⁻¹y‖² + n log 2π) − log |L|. */
  logEvidence(): number {
    const squaredNorm = T.sum(T.square(this.whitened)).item();
    const logDetFactor = T.sum(T.log(T.diagonal(this.factor))).item();
    return -(squaredNorm + this.y.size * Math.log(2 * Math.PI)) / 2 - logDetFactor;
  }

  /** The mean and variance of the function at each row, in n² operations a row. */
  predictMarginals(x: Tensor): Marginals {
    const projection = this.project(x);
    const priorVariance = this.kernel.diagonal(x);
    const variance = T.sub(priorVariance, T.sum(T.square(projection), 0));
    const allowance = T.mul(priorVariance, ROUNDING_TOLERANCE);
    if (T.min(T.add(variance, allowance)).item() < 0) {
      throw new T.NumericalError(
        "A predictive variance is clearly negative: the kernel matrix is too ill-conditioned. Raise noiseVariance.",
      );
    }
    return { mean: T.matmul(this.whitened, projection), variance: T.maximum(variance, 0) };
  }

  predictJoint(x: Tensor): { mean: Tensor; covariance: Tensor } {
    const projection = this.project(x);
    return {
      mean: T.matmul(this.whitened, projection),
      covariance: T.sub(this.kernel.gram(x), T.gram(T.transpose(projection))),
    };
  }

  /** log p(yᵢ | the other rows), from the diagonal of the inverse (section 5.4.2). */
  leaveOneOut(): Tensor {
    const precisions = T.diagonal(T.choleskyInverse(this.factor));
    const weights = T.solveTriangular(this.factor, this.whitened, { transpose: true });
    const logNormalizers = T.log(T.div(precisions, 2 * Math.PI));
    const squaredScores = T.div(T.square(weights), precisions);
    return T.mul(T.sub(logNormalizers, squaredScores), 0.5);
  }

  /** Draws the function jointly at the rows of `x`, as count × n. */
  sampleValues(x: Tensor, count: number, key: Key): Tensor {
    const rows = x.shape[0];
    if (rows === 0) return T.zeros([count, 0]);
    const { mean, covariance } = this.predictJoint(x);
    const priorVariance = this.kernel.diagonal(x);
    const offsets = sampleCenteredGaussian(covariance, priorVariance, [count, rows, 1], key);
    return T.add(mean, T.squeeze(offsets, 2));
  }

  samplePaths(settings: PathSettings): Paths {
    const conditioned = {
      points: this.x,
      ridge: T.scalar(this.noiseVariance + this.jitter.absolute),
      factor: this.factor,
      whitened: T.expandDims(this.whitened, 1),
    };
    return samplePosteriorPaths(this.kernel, conditioned, settings);
  }

  /** L⁻¹ k(X, x). */
  private project(x: Tensor): Tensor {
    return T.solveTriangular(this.factor, this.kernel.gram(this.x, x));
  }
}
