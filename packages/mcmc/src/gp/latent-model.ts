// A latent Gaussian model, with f = L(θ) ν for standard normal ν and L Lᵀ = K. Both f and ν are n × functions.
import { computeRidge, type GpProblem } from "@fsvi/gp/internal";
import { logLikelihood, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { HyperModel, Hyperparameters } from "./hyperpriors";

export interface LatentModel extends HyperModel {
  /** n × functions. */
  readonly shape: T.Shape;
  /** K with its jitter: 1 × n × n if the functions share it, and otherwise functions × n × n. */
  gram(hyper: Hyperparameters): Tensor;
  /** The log likelihood of each row, for latent values of […, n, functions]. */
  logLikelihoods(hyper: Hyperparameters, f: Tensor): Tensor;
  /** Columns r, as columns × n × functions, such that Σ r rᵀ is each row's Fisher information. */
  fisherFactor(hyper: Hyperparameters, f: Tensor): Tensor;
}

/** A position of the chains. Checkpoints store its fields by name. */
export interface LatentDraw {
  readonly hyper: Hyperparameters;
  /** ν. */
  readonly whitened: Tensor;
}

/** From n × functions to functions × n × 1, the layout of batched products and solves. */
export const toColumns = (values: Tensor): Tensor => T.expandDims(T.transpose(values), 2);

/** The inverse of {@link toColumns}. */
export const fromColumns = (columns: Tensor): Tensor => T.transpose(T.squeeze(columns, 2));

/** f = L ν. */
export const unwhiten = (factor: Tensor, whitened: Tensor): Tensor =>
  fromColumns(T.matmul(factor, toColumns(whitened)));

/** ν = L⁻¹ f. */
export const whiten = (factor: Tensor, f: Tensor): Tensor =>
  fromColumns(T.solveTriangular(factor, toColumns(f)));

/** Up to a constant. */
export const standardNormalLogDensity = (values: Tensor): Tensor =>
  T.mul(T.sum(T.square(values)), -0.5);

export function createLatentModel(
  { likelihood, y, latents }: Omit<GpProblem, "kernel" | "x">,
  hyperModel: HyperModel,
  gram: LatentModel["gram"],
): LatentModel {
  const { likelihoodParams } = hyperModel;
  return {
    ...hyperModel,
    shape: [y.shape[0], latents],
    gram,
    logLikelihoods: (hyper, f) => logLikelihood(likelihood, likelihoodParams(hyper), f, y),
    fisherFactor(hyper, f) {
      if (likelihood.fisherFactor) return likelihood.fisherFactor(likelihoodParams(hyper), f, y);
      throw new OptionError(
        "This move needs a likelihood with a fisherFactor. Use hmc or metropolis.",
      );
    },
  };
}

/** K with its jitter, as 1 × n × n, for functions that share one kernel. */
export function computeSharedGram(gp: GpProblem, hyper: Hyperparameters): Tensor {
  const kernel = gp.kernel.withParams(hyper.kernel);
  return T.expandDims(T.addDiagonal(kernel.gram(gp.x), computeRidge(kernel, gp.x)), 0);
}
