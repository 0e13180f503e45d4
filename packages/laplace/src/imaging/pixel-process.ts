import type { FitOptions } from "@fsvi/model";
import { parseOptions, runWork, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { conditionOnMeasurements, requireExactSize } from "./exact";
import type { Hyperparameters } from "./filter-prior";
import { type DipOptions, dipOptions } from "./options";
import { type InverseProblem, meanSquaredError, prepareProblem } from "./problem";
import { createReconstruction, type Reconstruction, varianceFloor } from "./reconstruction";
import { complexityPenalty, tuneHyperparameters } from "./tuning";

const schema = z.strictObject({
  tvWeight: dipOptions.tvWeight,
  noiseVariance: dipOptions.noiseVariance,
});

const TUNING_STEPS = 100;

/** The distance between each pair of pixels. */
function computePixelDistances([height, width]: readonly number[]): Tensor {
  const coordinates = T.tensor(
    Array.from({ length: height * width }, (_, i) => [Math.floor(i / width), i % width]),
  );
  return T.sqrt(T.squaredDistance(coordinates, coordinates));
}

/** The expected total variation under the prior σ² exp(−distance / ℓ). */
export function expectedVariation(
  [height, width]: readonly number[],
  logVariance: Tensor,
  logLengthscale: Tensor,
): Tensor {
  const variance = T.exp(logVariance);
  // 1 − ρ, for the correlation ρ = exp(−1 / ℓ) of neighbours. Their difference has the variance 2 σ² (1 − ρ).
  const decorrelation = T.neg(T.expm1(T.neg(T.exp(T.neg(logLengthscale)))));
  const neighborPairs = 2 * height * width - height - width;
  return T.mul(T.sqrt(T.mul(variance, decorrelation)), (2 * neighborPairs) / Math.sqrt(Math.PI));
}

/**
 * A reconstruction with no network (Antorán et al., 2022): the pixels are a Gaussian process with the covariance
 * σ² exp(−distance / ℓ). σ², ℓ and the noise maximise the evidence, under the prior on the total variation that
 * {@link linearizedDip} has for `tv-map`; the paper samples ℓ instead. It takes seconds, blurs edges, and has the exact posterior's
 * limits on size.
 */
export async function pixelProcess(
  problem: InverseProblem,
  options?: Pick<DipOptions, "tvWeight" | "noiseVariance">,
  fitOptions?: FitOptions,
): Promise<Reconstruction> {
  const settings = parseOptions("pixelProcess", schema, options);
  const prepared = prepareProblem(problem, Object.keys(schema.shape));
  const { key, monitor } = startFit(fitOptions);
  requireExactSize(prepared, 'Use linearizedDip with posterior: "matrix-free", or a coarser grid.');
  const { shape, pixels, y } = prepared;
  const distances = computePixelDistances(shape);
  const operatorMatrix = prepared.project(T.eye(pixels));

  function computePriorCovariance({ logVariances, logLengthscales }: Hyperparameters): Tensor {
    return T.exp(T.sub(logVariances, T.div(distances, T.exp(logLengthscales))));
  }

  function objective(hyperparameters: Hyperparameters): Tensor {
    const { logVariances, logLengthscales, logNoise } = hyperparameters;
    const crossCovariance = T.matmul(operatorMatrix, computePriorCovariance(hyperparameters));
    const signalCovariance = T.matmul(crossCovariance, T.transpose(operatorMatrix));
    const covariance = T.factorize(T.addDiagonal(signalCovariance, T.exp(logNoise)));
    const penalty = complexityPenalty(
      (logLengthscale) => expectedVariation(shape, logVariances, logLengthscale),
      logLengthscales,
    );
    const deviance = T.add(covariance.logDet(), T.matmul(y, covariance.solve(y)));
    return T.add(T.mul(deviance, 0.5), T.mul(penalty, y.size * settings.tvWeight));
  }

  // An unknown noise starts at 1% of the measurements' mean square.
  const initialNoiseVariance =
    settings.noiseVariance ?? meanSquaredError(prepared, T.zeros(shape)) / 100;
  const initial = {
    logVariances: T.full([1], Math.log(0.1)),
    logLengthscales: T.full([1], Math.log(5)),
    logNoise: T.scalar(Math.log(initialNoiseVariance)),
  };
  const schedule = { steps: TUNING_STEPS, tuneNoise: settings.noiseVariance === undefined };
  const tuned = await runWork(tuneHyperparameters(objective, {}, initial, schedule, key), monitor);

  const noiseVariance = Math.exp(tuned.logNoise.item());
  const priorCovariance = computePriorCovariance(tuned);
  const { covariance, gain } = conditionOnMeasurements(
    prepared,
    priorCovariance,
    T.scalar(noiseVariance),
  );
  return createReconstruction({
    mean: T.reshape(T.matmul(gain, y), shape),
    uncertainty: { covariance },
    floor: varianceFloor(prepared, noiseVariance, 0),
    noiseVariance,
    diagnostics: { steps: TUNING_STEPS, lossTrace: [], warnings: [] },
  });
}
