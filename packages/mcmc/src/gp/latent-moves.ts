// The block of a Gibbs sweep that moves the whitened latent values, given the hyperparameters.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { crankNicolsonSampler } from "../samplers/crank-nicolson";
import { ellipticalSliceSampler } from "../samplers/elliptical-slice";
import { GIVEN } from "../samplers/point";
import type { Sampler } from "../samplers/sampler";
import { type BlockPosition, blockPosition, createBlockSampler, generalMove } from "./gibbs-block";
import type { Hyperparameters } from "./hyperpriors";
import {
  type LatentDraw,
  type LatentModel,
  standardNormalLogDensity,
  unwhiten,
} from "./latent-model";

export const latentMove = z.enum([
  ...generalMove.options,
  "fisher-hmc",
  "crank-nicolson",
  "elliptical-slice",
]);

interface Given {
  readonly hyper: Hyperparameters;
  /** The Cholesky factor of K. */
  readonly factor: Tensor;
  /** For fisher-hmc, the Cholesky factor of a fixed metric, in whose coordinates the sampler moves. */
  readonly massFactor?: Tensor;
}

type LatentPosition = BlockPosition<Tensor, Given>;

export interface LatentBlock {
  readonly sampler: Sampler<LatentPosition>;
  toPosition(draw: LatentDraw): LatentPosition;
  toWhitened(position: LatentPosition): Tensor;
}

/** I + Lᵀ R L over all the latent values at once, where R is the likelihood's Fisher information. */
function latentMetric(model: LatentModel, whitened: Tensor, { hyper, factor }: Given): Tensor {
  const fisherFactor = model.fisherFactor(hyper, unwhiten(factor, whitened));
  // functions × n × columns × n, where the first n is that of ν and the last that of the rows.
  const root = T.mul(
    T.expandDims(T.transpose(fisherFactor, [2, 0, 1]), 1),
    T.expandDims(T.transpose(factor), 2),
  );
  const flatRoot = T.reshape(T.moveAxis(root, 1, 0), [whitened.size, -1]);
  return T.addDiagonal(T.gram(flatRoot), 1);
}

export function createLatentBlock(
  move: z.output<typeof latentMove>,
  model: LatentModel,
): LatentBlock {
  function recoverWhitened(values: Tensor, { massFactor }: Given): Tensor {
    if (!massFactor) return values;
    return T.reshape(T.solveTriangular(massFactor, values, { transpose: true }), model.shape);
  }
  function logLikelihood(values: Tensor, given: Given): Tensor {
    const f = unwhiten(given.factor, recoverWhitened(values, given));
    return T.sum(model.logLikelihoods(given.hyper, f));
  }
  const logDensity = (values: Tensor, given: Given) =>
    T.add(logLikelihood(values, given), standardNormalLogDensity(recoverWhitened(values, given)));
  const metric = (whitened: Tensor, given: Given) => latentMetric(model, whitened, given);

  function createSampler(): Sampler<LatentPosition> {
    // The first two have the standard normal prior built in, so they take the likelihood alone.
    const likelihoodOnly = (position: LatentPosition) =>
      logLikelihood(position.values, position[GIVEN]);
    if (move === "elliptical-slice") return ellipticalSliceSampler(likelihoodOnly);
    if (move === "crank-nicolson") return crankNicolsonSampler(likelihoodOnly);
    const general = move === "fisher-hmc" ? "hmc" : move;
    return createBlockSampler(general, { logDensity, metric }, { adaptMass: false });
  }
  function toPosition({ hyper, whitened }: LatentDraw): LatentPosition {
    const given = { hyper, factor: T.cholesky(model.gram(hyper)) };
    if (move !== "fisher-hmc") return blockPosition(whitened, given);
    const massFactor = T.cholesky(metric(T.zerosLike(whitened), given));
    const values = T.matmul(T.reshape(whitened, [-1]), massFactor);
    return blockPosition(values, { ...given, massFactor });
  }
  const toWhitened = (position: LatentPosition) =>
    recoverWhitened(position.values, position[GIVEN]);

  return { sampler: createSampler(), toPosition: T.jit(toPosition), toWhitened: T.jit(toWhitened) };
}
