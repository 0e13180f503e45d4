// Chooses a warp by the leave-one-out predictions of a quick model, so that the method is fitted only once.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { createFeatureMap, RIDGES } from "../data/random-features";
import { fitScaling } from "../data/scaling";
import { normalLaw } from "../likelihoods/gaussian";
import { applyWarp, type Warp, warpTargets } from "./warp";
import { computeWarpedLogProb } from "./warped-distribution";

const MAX_ROWS = 2000;
const MIN_ROWS = 10;

/** In deviations of the warped targets. */
const GAPS = [0, 0.25, 0.5, 1];

/** The quick model is not the method, so a warp must gain this many nats in all, and this many a row. */
const REQUIRED_GAIN = { total: 2, perRow: 0.02 };

/** The warp that only cuts predictions off at the bounds. */
export const createPlainWarp = (support: Warp["support"], y: Tensor): Warp => ({
  support,
  largest: T.max(y).item(),
  gap: 0,
});

function listShifts({ support }: Warp, values: readonly number[]): number[] {
  if (support === "unit") return [1e-3, 1e-2, 1e-1];
  const positive = values.filter((value) => value > 0).sort((a, b) => a - b);
  if (positive.length === 0) return [];
  const median = positive[positive.length >> 1];
  return [0.01, 0.1, 0.3, 1].map((share) => share * median);
}

/** The plain warp comes first. */
function listCandidates(plain: Warp, y: Tensor): Warp[] {
  const values = [...y.data()];
  const touchesBound = values.includes(0) || (plain.support === "unit" && values.includes(1));
  const curves = [plain, ...listShifts(plain, values).map((shift) => ({ ...plain, shift }))];
  if (!touchesBound) return curves;
  return curves.flatMap((curve) => {
    const deviation = fitScaling(applyWarp(curve, y)).scale.item();
    return GAPS.map((gap) => ({ ...curve, gap: gap * deviation }));
  });
}

/** For ridge regression with an intercept: the leave-one-out residuals of any targets, which are e / (1 − h). */
function prepareRidge(features: Tensor, gram: Tensor, ridge: number): (y: Tensor) => Tensor {
  const [rows, columns] = features.shape;
  const factor = T.cholesky(T.add(gram, T.mul(T.eye(columns), ridge)));
  const whitened = T.solveTriangular(factor, T.transpose(features));
  const leverage = T.add(T.expandDims(T.sum(T.square(whitened), 0), 1), 1 / rows);
  return (y) => {
    const centered = T.sub(y, T.mean(y));
    const fitted = T.matmul(T.transpose(whitened), T.matmul(whitened, centered));
    return T.div(T.sub(centered, fitted), T.sub(1, leverage));
  };
}

/** The warp under which held-out targets, n × 1, are most probable. */
export function chooseWarp(plain: Warp, data: { x: Tensor; y: Tensor }, key: Key): Warp {
  const rows = Math.min(data.y.shape[0], MAX_ROWS);
  if (rows < MIN_ROWS) return plain;
  const [rowKey, featureKey] = T.splitKey(key);
  const chosen = T.slice(T.randomPermutation(rowKey, data.y.shape[0]), 0, rows);
  const y = T.gather(data.y, chosen);
  const x = T.reshape(T.gather(data.x, chosen), [rows, -1]);
  const features = createFeatureMap(x, featureKey)(x);
  const gram = T.matmul(T.transpose(features), features);
  const models = RIDGES.map((ridge) => prepareRidge(features, gram, ridge));

  function scoreWarp(warp: Warp): number {
    const warped = warpTargets(warp, y);
    const scores = models.map((computeResiduals) => {
      const residuals = computeResiduals(warped);
      const variance = T.maximum(T.mean(T.square(residuals)), 1e-300);
      const law = normalLaw(T.sub(warped, residuals), variance);
      return T.sum(computeWarpedLogProb(warp, law, y)).item();
    });
    return Math.max(...scores);
  }

  const candidates = listCandidates(plain, y);
  const scores = candidates.map(scoreWarp);
  const best = Math.max(...scores);
  const isWorthIt = best - scores[0] > REQUIRED_GAIN.total + REQUIRED_GAIN.perRow * rows;
  return isWorthIt ? candidates[scores.indexOf(best)] : plain;
}
