// The sampled Laplace approximation of the U-Net (Antorán et al., 2023). Its g-prior scales each filter weight
// by its curvature, and has one precision, which MacKay's update tunes.
import type { Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Linearization } from "./linearization";
import type { MatrixFreeSettings } from "./matrix-free";
import { projectImage } from "./problem";
import { WhitenedModel } from "./whitened-model";

const MIN_SCALE_PROBES = 128;
const MACKAY_UPDATES = 5;

/** 1 / √diag(Jᵀ Aᵀ A J), estimated from random signs. It is 0 for a weight that does not affect the measurements. */
function estimatePriorScales(
  { y, vjp, backProject, columnBatch }: Linearization,
  key: Key,
): Tensor {
  const probes = Math.ceil(MIN_SCALE_PROBES / columnBatch) * columnBatch;
  let squares = T.scalar(0);
  for (let start = 0; start < probes; start += columnBatch) {
    const signs = T.sign(T.randomNormal(T.foldIn(key, start), [y.size, columnBatch]));
    squares = T.add(squares, T.sum(T.square(vjp(backProject(signs))), 1, { keepDims: true }));
  }
  const hasCurvature = T.less(1e-100, squares);
  return T.where(hasCurvature, T.sqrt(T.div(probes, T.where(hasCurvature, squares, 1))), 0);
}

/** Tunes the precision, and then draws zero-mean images from the posterior. */
export function* drawWithGPrior(
  linear: Linearization,
  noiseVariance: number,
  settings: MatrixFreeSettings,
  key: Key,
): Work<{ draws: Tensor; residual: number; precision: number }> {
  const [scaleKey, spectrumKey, tuningKey, drawKey] = T.splitKey(key, 4);
  const noiseDeviation = Math.sqrt(noiseVariance);
  const scales = T.mul(estimatePriorScales(linear, scaleKey), noiseDeviation);

  function createModel(precision: number): WhitenedModel {
    const priorDeviations = T.div(scales, Math.sqrt(precision));
    return new WhitenedModel(
      linear,
      (columns) => T.mul(columns, priorDeviations),
      noiseVariance,
      settings,
    );
  }

  // The precision only scales the eigenvalues, so one estimate of them serves every update.
  const unitSpectrum = createModel(1).estimateSpectrum(spectrumKey);
  function scaleSpectrum(precision: number) {
    if (!unitSpectrum) return undefined;
    return { ...unitSpectrum, values: T.div(unitSpectrum.values, precision) };
  }

  // The linearised network is x̂ − J θ̂ + J θ, and its constant part is taken out of the targets.
  const offset = T.sub(
    projectImage(linear, linear.image),
    projectImage(linear, linear.jvp(linear.filters)),
  );
  const targets = T.expandDims(T.div(T.sub(linear.y, offset), noiseDeviation), 1);

  let precision = 1;
  for (let update = 0; update < MACKAY_UPDATES; update++) {
    const model = createModel(precision);
    const spectrum = scaleSpectrum(precision);
    const { draws } = yield* model.drawImages(
      settings.probes,
      spectrum,
      T.foldIn(tuningKey, update),
    );
    const { solution } = yield* model.solve(targets, spectrum);
    const whitenedMode = model.toWhitenedFilters(solution);
    const effectiveWeights = T.sum(T.square(model.toMeasurements(draws))).item() / settings.probes;
    const factor = effectiveWeights / T.sum(T.square(whitenedMode)).item();
    precision *= Math.min(Math.max(factor, 1e-3), 1e3);
  }
  const model = createModel(precision);
  const { draws, residual } = yield* model.drawImages(
    settings.samples,
    scaleSpectrum(precision),
    drawKey,
  );
  return { draws, residual, precision };
}
