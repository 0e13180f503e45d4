import type { FitOptions } from "@fsvi/model";
import { contextOf, parseOptions, positive, watched } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { tvWeightOption } from "./deep-image-prior";
import { complexity, tuned } from "./evidence";
import { conditioned, requireSmall } from "./exact";
import type { Hyperparameters } from "./filter-prior";
import { type InverseProblem, pose } from "./operator";
import { type DipOptions, meanMisfit } from "./options";
import { floorOf, type Reconstruction, reconstructionOf } from "./reconstruction";

const schema = z.strictObject({ tvWeight: tvWeightOption, noiseVariance: positive.optional() });

const STEPS = 100;

/** E[TV] under the prior σ² exp(−distance / ℓ). */
export function expectedVariation(
  [height, width]: readonly number[],
  logVariance: Tensor,
  logLengthscale: Tensor,
): Tensor {
  const ofGap = T.mul(T.exp(logVariance), T.neg(T.expm1(T.neg(T.exp(T.neg(logLengthscale))))));
  return T.mul(T.sqrt(ofGap), (2 * (2 * height * width - height - width)) / Math.sqrt(Math.PI));
}

/**
 * A reconstruction with no network (Antorán et al., 2022): the pixels are a Gaussian process with the covariance
 * σ² exp(−distance / ℓ). Those two and the noise maximise the evidence, under the prior on the total variation that
 * {@link linearizedDip} has for `tv-map`; the paper samples ℓ instead. It takes seconds, blurs edges, and has the exact posterior's
 * limits on size.
 */
export async function pixelProcess(
  problem: InverseProblem,
  options?: Pick<DipOptions, "tvWeight" | "noiseVariance">,
  fitOptions?: FitOptions,
): Promise<Reconstruction> {
  const { tvWeight, noiseVariance: known } = parseOptions("pixelProcess", schema, options);
  const posed = pose(problem);
  const { key, monitor } = contextOf(fitOptions);
  requireSmall(posed, 'Use linearizedDip with posterior: "matrix-free", or a coarser grid.');
  const { shape, pixels, y, measure } = posed;
  const centers = T.tensor(
    Array.from({ length: pixels }, (_, i) => [Math.floor(i / shape[1]), i % shape[1]]),
  );
  const distances = T.sqrt(T.squaredDistance(centers, centers));
  const matrix = measure(T.eye(pixels));
  const priorAt = (at: Hyperparameters) =>
    T.exp(T.sub(at.logVariances, T.div(distances, T.exp(at.logLengthscales))));

  function objective(at: Hyperparameters): Tensor {
    const covariance = T.factorize(
      T.addDiagonal(
        T.matmul(T.matmul(matrix, priorAt(at)), T.transpose(matrix)),
        T.exp(at.logNoise),
      ),
    );
    const penalty = complexity(
      (logs) => expectedVariation(shape, at.logVariances, logs),
      at.logLengthscales,
    );
    return T.add(
      T.mul(T.add(covariance.logDet(), T.matmul(y, covariance.solve(y))), 0.5),
      T.mul(penalty, y.size * tvWeight),
    );
  }
  const logNoise = T.scalar(Math.log(known ?? meanMisfit(posed, T.zeros(shape)) / 100));
  const start = {
    logVariances: T.full([1], Math.log(0.1)),
    logLengthscales: T.full([1], Math.log(5)),
    logNoise,
  };
  const found = await watched(
    tuned(objective, {}, start, { steps: STEPS, learnsNoise: known === undefined }, key),
    monitor,
  );
  const noiseVariance = Math.exp(found.logNoise.item());
  const { covariance, gain } = conditioned(posed, priorAt(found), T.scalar(noiseVariance));
  const diagnostics = { steps: STEPS, lossTrace: [], warnings: [] };
  return reconstructionOf(
    T.reshape(T.matmul(gain, y), shape),
    { covariance },
    floorOf(posed, noiseVariance, 0),
    { noiseVariance, diagnostics },
  );
}
