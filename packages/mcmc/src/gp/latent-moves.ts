// Moves of the whitened values, given the hyperparameters.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { crankNicolsonSampler } from "../samplers/crank-nicolson";
import { ellipticalSliceSampler } from "../samplers/elliptical-slice";
import { GIVEN } from "../samplers/point";
import type { Sampler } from "../samplers/sampler";
import { generalMove, generalSampler, type Placed, placed } from "./block";
import type { Hyper } from "./hyperpriors";
import { colored, type LatentModel, standardLogDensity } from "./model";

export const latentMove = z.enum([
  ...generalMove.options,
  "fisher-hmc",
  "crank-nicolson",
  "elliptical-slice",
]);

interface Given {
  readonly hyper: Hyper;
  readonly factor: Tensor;
  /** The Cholesky factor of a fixed metric, in whose coordinates the sampler moves. */
  readonly mass?: Tensor;
}

export type LatentPosition = Placed<Tensor, Given>;

export interface LatentMover {
  readonly sampler: Sampler<LatentPosition>;
  enter(hyper: Hyper, whitened: Tensor): LatentPosition;
  leave(position: LatentPosition): Tensor;
}

export function latentMover(move: z.output<typeof latentMove>, model: LatentModel): LatentMover {
  const whitenedOf = (values: Tensor, { mass }: Given) =>
    mass ? T.reshape(T.solveTriangular(mass, values, { transpose: true }), model.shape) : values;
  const logLikelihood = (values: Tensor, given: Given) =>
    T.sum(model.logLikelihoods(given.hyper, colored(given.factor, whitenedOf(values, given))));
  const logDensity = (values: Tensor, given: Given) =>
    T.add(logLikelihood(values, given), standardLogDensity(whitenedOf(values, given)));

  /** I + Lᵀ R L, over all the values at once. */
  function metric(whitened: Tensor, { hyper, factor }: Given): Tensor {
    const columns = model.fisherFactor(hyper, colored(factor, whitened));
    const roots = T.mul(
      T.expandDims(T.transpose(columns, [2, 0, 1]), 1),
      T.expandDims(T.transpose(factor), 2),
    );
    return T.addDiagonal(T.gram(T.reshape(T.moveAxis(roots, 1, 0), [whitened.size, -1])), 1);
  }
  const ofPrior = (at: LatentPosition) => logLikelihood(at.values, at[GIVEN]);
  return {
    sampler:
      move === "elliptical-slice"
        ? ellipticalSliceSampler(ofPrior)
        : move === "crank-nicolson"
          ? crankNicolsonSampler(ofPrior)
          : generalSampler(move === "fisher-hmc" ? "hmc" : move, { logDensity, metric }, false),
    enter: T.jit((hyper: Hyper, whitened: Tensor) => {
      const given = { hyper, factor: T.cholesky(model.gram(hyper)) };
      if (move !== "fisher-hmc") return placed<Tensor, Given>(whitened, given);
      const mass = T.cholesky(metric(T.zerosLike(whitened), given));
      return placed(T.matmul(T.reshape(whitened, [-1]), mass), { ...given, mass });
    }),
    leave: T.jit((at: LatentPosition) => whitenedOf(at.values, at[GIVEN])),
  };
}
