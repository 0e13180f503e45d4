// The density that the samplers of a sparse Gaussian process draw from.
import { computeRidge, type GpProblem } from "@fsvi/gp/internal";
import { expectedLogLikelihood } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { LogDensity } from "../samplers/sampler";
import type { HyperModel, Hyperparameters } from "./hyperpriors";
import { type LatentDraw, standardNormalLogDensity } from "./latent-model";

/** p(f | v, θ) at the training rows. */
export interface SparseConditional {
  readonly hyper: Hyperparameters;
  /** N × M, which maps v to the mean of f. */
  readonly projection: Tensor;
  /** N × 1. */
  readonly variance: Tensor;
}

/** log q(v, θ), for whitened values v at the inducing points. */
export interface SparseTarget {
  readonly logDensity: LogDensity<LatentDraw>;
  /** The part that depends on θ alone. It costs N M². */
  condition(hyper: Hyperparameters): SparseConditional;
  /** The same density, given that part. It costs N M. */
  logDensityGiven(whitened: Tensor, conditional: SparseConditional): Tensor;
}

export function createSparseTarget(
  gp: GpProblem,
  hyperModel: HyperModel,
  points: Tensor,
  jitter: number,
): SparseTarget {
  function condition(hyper: Hyperparameters): SparseConditional {
    const kernel = gp.kernel.withParams(hyper.kernel);
    const gram = T.addDiagonal(kernel.gram(points), computeRidge(kernel, points, jitter));
    const projection = T.transpose(T.solveTriangular(T.cholesky(gram), kernel.gram(points, gp.x)));
    const variance = T.relu(T.sub(kernel.diagonal(gp.x), T.sum(T.square(projection), 1)));
    return { hyper, projection, variance: T.expandDims(variance, 1) };
  }
  function logDensityGiven(whitened: Tensor, { hyper, projection, variance }: SparseConditional) {
    const mean = T.matmul(projection, whitened);
    const marginals = { mean, variance: T.broadcastTo(variance, mean.shape) };
    const noise = hyperModel.likelihoodParams(hyper);
    const dataTerm = T.sum(expectedLogLikelihood(gp.likelihood, noise, marginals, gp.y));
    const logPrior = T.add(standardNormalLogDensity(whitened), hyperModel.logPrior(hyper));
    return T.add(dataTerm, logPrior);
  }
  const logDensity = ({ hyper, whitened }: LatentDraw) =>
    logDensityGiven(whitened, condition(hyper));
  return { logDensity, condition, logDensityGiven };
}
