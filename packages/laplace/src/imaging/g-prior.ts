// The sampled Laplace approximation of the same network: one precision on filters scaled by their curvature, by MacKay's
// update (Antorán et al., 2023).
import type { Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Linearization } from "./linearization";
import { type MatrixFreeSettings, Whitened } from "./matrix-free";
import { measured } from "./operator";

const SCALE_PROBES = 128;
const UPDATES = 5;

/** 1 / √diag(Jᵀ Aᵀ A J), from random signs on the measurements, and 0 for a filter that they do not see. */
function scalesOf({ y, pull, spread, width }: Linearization, key: Key): Tensor {
  let squares = T.scalar(0);
  let probes = 0;
  for (; probes < SCALE_PROBES; probes += width) {
    const signs = T.sign(T.randomNormal(T.foldIn(key, probes), [y.size, width]));
    squares = T.add(squares, T.sum(T.square(pull(spread(signs))), 1, { keepDims: true }));
  }
  const isLive = T.less(1e-100, squares);
  return T.where(isLive, T.sqrt(T.div(probes, T.where(isLive, squares, 1))), 0);
}

export function* underGPrior(
  linear: Linearization,
  noiseVariance: number,
  settings: MatrixFreeSettings,
  key: Key,
): Work<{ draws: Tensor; residual: number; precision: number }> {
  const [scaleKey, spectrumKey, tuningKey, drawKey] = T.splitKey(key, 4);
  const scales = T.mul(scalesOf(linear, scaleKey), Math.sqrt(noiseVariance));
  const modelAt = (precision: number) =>
    new Whitened(
      linear,
      (columns) => T.mul(columns, T.div(scales, Math.sqrt(precision))),
      noiseVariance,
      settings,
    );
  const found = modelAt(1).spectrum(spectrumKey);
  const spectrumAt = (precision: number) =>
    found && { ...found, values: T.div(found.values, precision) };
  const offset = T.sub(
    measured(linear, linear.image),
    measured(linear, linear.push(linear.filters)),
  );
  const targets = T.expandDims(T.div(T.sub(linear.y, offset), Math.sqrt(noiseVariance)), 1);

  let precision = 1;
  for (let update = 0; update < UPDATES; update++) {
    const model = modelAt(precision);
    const spectrum = spectrumAt(precision);
    const { draws } = yield* model.draws(settings.probes, spectrum, T.foldIn(tuningKey, update));
    const mode = model.fromMeasurements((yield* model.solve(targets, spectrum)).solution);
    const effective = T.sum(T.square(model.toMeasurements(draws))).item() / settings.probes;
    precision *= Math.min(Math.max(effective / T.sum(T.square(mode)).item(), 1e-3), 1e3);
  }
  return {
    ...(yield* modelAt(precision).draws(settings.samples, spectrumAt(precision), drawKey)),
    precision,
  };
}
