// A monotone map from a bounded target to the real line, on which a method can fit it.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Support } from "../data/data";
import { DataError } from "../errors";

/**
 * A method fits z = g(y), and a prediction is g⁻¹(z) cut off at the bounds, and for counts rounded. What
 * falls past a bound is a point mass there (Tobin, 1958; Snelson et al., 2004).
 */
export const warpSchema = z.strictObject({
  support: z.enum(["positive", "count", "unit"]),
  /** c, in g(y) = log(y + c), or for shares log((y + c) / (1 − y + c)). Without it g(y) = y. */
  shift: z.number().positive().optional(),
  /** The largest training target. Past it the logarithm goes on as a line, so that no tail explodes. */
  largest: z.number().min(0),
  /** How far past g of a bound the targets at that bound are put. It sets the size of the point mass. */
  gap: z.number().min(0),
});

export type Warp = z.output<typeof warpSchema>;

const DESCRIPTIONS = {
  positive: "numbers from 0 up",
  count: "whole numbers from 0 up",
  unit: "numbers from 0 to 1",
};

export function isInSupport(value: number, support: Support): boolean {
  if (support === "real") return true;
  if (support === "count") return value >= 0 && Number.isInteger(value);
  return value >= 0 && (support === "positive" || value <= 1);
}

export function requireSupport(y: Tensor, support: Warp["support"]): void {
  const values = y.data();
  const row = values.findIndex((value) => !isInSupport(value, support));
  if (row < 0) return;
  throw new DataError(
    `The support "${support}" is ${DESCRIPTIONS[support]}, but the target in row ${row} is ${values[row]}. ` +
      'Fit with the support "real" to allow any number.',
  );
}

/** Too few targets may all be positive by chance. */
const MIN_INFERENCE_ROWS = 10;

/** A bound that is more deviations than this from every target would not change a prediction. */
const MAX_DEVIATIONS_TO_BOUND = 2;

/** Larger whole numbers are more likely rounded amounts, and a later one may have decimals. */
const MAX_MEAN_COUNT = 1000;

/** The narrowest support that holds all these targets, if they come near a bound of it. Otherwise `real`. */
export function inferSupport(targets: ArrayLike<number>): Support {
  const values = Array.from(targets);
  if (values.length < MIN_INFERENCE_ROWS || !values.every((value) => value >= 0)) return "real";
  const mean = values.reduce((a, b) => a + b) / values.length;
  const variance = values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length;
  const isNear = (bound: number) =>
    values.some((value) => Math.abs(value - bound) < MAX_DEVIATIONS_TO_BOUND * Math.sqrt(variance));
  if (values.every(Number.isSafeInteger) && mean <= MAX_MEAN_COUNT)
    return isNear(0) ? "count" : "real";
  if (values.every((value) => value <= 1)) return isNear(0) || isNear(1) ? "unit" : "real";
  return isNear(0) ? "positive" : "real";
}

export function clipToSupport({ support }: Warp, y: Tensor): Tensor {
  const positive = T.maximum(y, 0);
  return support === "unit" ? T.minimum(positive, 1) : positive;
}

/** g, for targets within the bounds. */
export function applyWarp({ support, shift, largest }: Warp, y: Tensor): Tensor {
  if (shift === undefined) return y;
  if (support === "unit") return T.log(T.div(T.add(y, shift), T.sub(1 + shift, y)));
  const beyond = T.div(T.maximum(T.sub(y, largest), 0), largest + shift);
  return T.add(T.log(T.add(T.minimum(y, largest), shift)), beyond);
}

/** log g′. */
export function computeLogSlope({ support, shift, largest }: Warp, y: Tensor): Tensor {
  if (shift === undefined) return T.zerosLike(y);
  if (support !== "unit") return T.neg(T.log(T.add(T.minimum(y, largest), shift)));
  return T.log(T.add(T.div(1, T.add(y, shift)), T.div(1, T.sub(1 + shift, y))));
}

/** g⁻¹, cut off at the bounds and not rounded. */
export function invertWarp(warp: Warp, warped: Tensor): Tensor {
  const { support, shift, largest } = warp;
  if (shift === undefined) return clipToSupport(warp, warped);
  if (support === "unit")
    return clipToSupport(warp, T.sub(T.mul(T.sigmoid(warped), 1 + 2 * shift), shift));
  const bend = Math.log(largest + shift);
  const beyond = T.mul(T.maximum(T.sub(warped, bend), 0), largest + shift);
  return clipToSupport(warp, T.add(T.sub(T.exp(T.minimum(warped, bend)), shift), beyond));
}

/** What a method is trained on in place of the targets. */
export function warpTargets(warp: Warp, y: Tensor): Tensor {
  requireSupport(y, warp.support);
  const atTop = warp.support === "unit" ? T.equal(y, 1) : T.zerosLike(y);
  return T.add(applyWarp(warp, y), T.mul(T.sub(atTop, T.equal(y, 0)), warp.gap));
}
