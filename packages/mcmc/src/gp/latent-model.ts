// A latent Gaussian model, with f = L(θ) ν for standard normal ν. Values are n × functions.
import { type Posed, ridgeOf } from "@fsvi/gp/internal";
import { logLikelihood, OptionError } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Hyper, HyperModel } from "./hyperpriors";

export interface LatentModel extends HyperModel {
  readonly shape: T.Shape;
  /** With its jitter: 1 × n × n if the functions share it, and otherwise one each. */
  gram(hyper: Hyper): Tensor;
  /** Of values of […, n, functions], for each row. */
  logLikelihoods(hyper: Hyper, f: Tensor): Tensor;
  /** Columns r, as columns × n × functions, with Σ r rᵀ each row's Fisher information. */
  fisherFactor(hyper: Hyper, f: Tensor): Tensor;
}

export const asColumns = (values: Tensor): Tensor => T.expandDims(T.transpose(values), 2);

export const fromColumns = (columns: Tensor): Tensor => T.transpose(T.squeeze(columns, 2));

export const colored = (factor: Tensor, whitened: Tensor): Tensor =>
  fromColumns(T.matmul(factor, asColumns(whitened)));

export const whitenedBy = (factor: Tensor, f: Tensor): Tensor =>
  fromColumns(T.solveTriangular(factor, asColumns(f)));

export const standardLogDensity = (values: Tensor): Tensor => T.mul(T.sum(T.square(values)), -0.5);

export function latentModel(
  { likelihood, y, latents }: Omit<Posed, "kernel" | "x">,
  hyper: HyperModel,
  gram: LatentModel["gram"],
): LatentModel {
  return {
    ...hyper,
    shape: [y.shape[0], latents],
    gram,
    logLikelihoods: (at, f) => logLikelihood(likelihood, hyper.noiseAt(at), f, y),
    fisherFactor(at, f) {
      if (likelihood.fisherFactor) return likelihood.fisherFactor(hyper.noiseAt(at), f, y);
      throw new OptionError(
        "This move needs a likelihood with a fisherFactor. Use hmc or metropolis.",
      );
    },
  };
}

export const sharedGram =
  ({ kernel, x }: Posed) =>
  (hyper: Hyper): Tensor => {
    const own = kernel.withParams(hyper.kernel);
    return T.expandDims(T.addDiagonal(own.gram(x), ridgeOf(own, x)), 0);
  };
