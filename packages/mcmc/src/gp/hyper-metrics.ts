// Metrics over the hyperparameters, for the manifold samplers: a Fisher information plus the prior's curvature.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Hyperparameters } from "./hyperpriors";
import type { LatentModel } from "./latent-model";

type HyperFunction = (hyper: Hyperparameters) => Tensor;

/** The derivatives of `compute` in each number of the hyperparameters, along a new first axis. */
function jacobian(compute: HyperFunction, hyper: Hyperparameters): Tensor {
  const vector = T.ravelTree(hyper);
  const computeFlat = (flat: Tensor) => compute(T.unravelTree(hyper, flat));
  const differentiate = (direction: Tensor) => T.jvp(computeFlat, vector, direction)[1];
  return T.vmap(differentiate)(T.eye(vector.size));
}

/** R Rᵀ plus the diagonal of the prior's curvature, where R has one row, of any shape, for each hyperparameter. */
function assembleMetric(model: LatentModel, hyper: Hyperparameters, fisherRoot: Tensor): Tensor {
  const priorGradient: HyperFunction = (variable) => T.ravelTree(T.grad(model.logPrior)(variable));
  const priorCurvature = T.abs(T.diagonal(jacobian(priorGradient, hyper)));
  const fisher = T.gram(T.reshape(fisherRoot, [fisherRoot.shape[0], -1]));
  return T.addDiagonal(fisher, T.add(priorCurvature, 1e-6));
}

/** The metric when the hyperparameters reach the likelihood through the latent values f(θ). */
export function likelihoodMetric(
  model: LatentModel,
  computeLatents: HyperFunction,
  hyper: Hyperparameters,
): Tensor {
  const derivatives = T.expandDims(jacobian(computeLatents, hyper), 1);
  const fisherFactor = model.fisherFactor(hyper, computeLatents(hyper));
  return assembleMetric(model, hyper, T.sum(T.mul(derivatives, fisherFactor), 3));
}

/** The metric of N(0, K(θ)), whose Fisher information is ½ tr(K⁻¹ ∂ᵢK K⁻¹ ∂ⱼK) for each function. */
export function gaussianMetric(model: LatentModel, hyper: Hyperparameters): Tensor {
  const factor = T.cholesky(model.gram(hyper));
  const halfWhitened = T.solveTriangular(factor, jacobian(model.gram, hyper));
  const whitened = T.solveTriangular(factor, T.transpose(halfWhitened));
  const functionsPerGram = model.shape[1] / factor.shape[0];
  return assembleMetric(model, hyper, T.mul(whitened, Math.sqrt(functionsPerGram / 2)));
}
