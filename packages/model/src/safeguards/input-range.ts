// How far a row lies outside the training data, and what is predicted there.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** What the training rows looked like, in standardised units. */
export interface TrainingRange {
  /** The least value of each input column. */
  readonly low: Tensor;
  /** The greatest. */
  readonly high: Tensor;
  /** Of each output. For classes, their smoothed base rates. */
  readonly targetMean: Tensor;
  /** Of each output. */
  readonly targetVariance: Tensor;
}

/** A model is trusted up to this many widths of a column's range past either end. */
const TRUSTED_WIDTHS = 0.5;

/** Past this the trust is 0 to rounding. The cap keeps its logarithm finite. */
const MAX_WIDTHS = 10;

export function measureRange(x: Tensor, y: Tensor, isOneHot: boolean): TrainingRange {
  const [rows, outputs] = y.shape;
  // Half a row for each class, so that one that was never seen stays possible.
  const targetMean = isOneHot ? T.div(T.add(T.sum(y, 0), 0.5), rows + outputs / 2) : T.mean(y, 0);
  return {
    low: T.min(x, 0),
    high: T.max(x, 0),
    targetMean,
    targetVariance: T.mean(T.square(T.sub(y, targetMean)), 0),
  };
}

/** The range once the model has also seen these rows. */
export function extendRange(range: TrainingRange, x: Tensor): TrainingRange {
  const low = T.minimum(range.low, T.min(x, 0));
  return { ...range, low, high: T.maximum(range.high, T.max(x, 0)) };
}

/**
 * The most that any column of a row exceeds its range by, in widths of that range, as n × 1. A constant
 * column has no width to measure in.
 */
export function measureExcess(
  { low, high }: Pick<TrainingRange, "low" | "high">,
  x: Tensor,
): Tensor {
  const width = T.sub(high, low);
  const varies = T.less(0, width);
  const excess = T.maximum(T.sub(low, x), T.sub(x, high));
  const widths = T.where(varies, T.div(excess, T.where(varies, width, 1)), 0);
  return T.maximum(T.max(widths, 1, { keepDims: true }), 0);
}

/** The logarithm of the trust in the model at each row, as n × 1: −(d − ½)², where d is that excess. */
const computeLogTrust = T.jit((range: TrainingRange, x: Tensor): Tensor => {
  const distance = T.sub(measureExcess(range, x), TRUSTED_WIDTHS);
  return T.neg(T.square(T.minimum(T.maximum(distance, 0), MAX_WIDTHS)));
});

/** That logarithm, or nothing if the model is trusted at every row. */
export function findLogTrust(range: TrainingRange | undefined, x: Tensor): Tensor | undefined {
  if (!range || x.shape[0] === 0) return undefined;
  const logTrust = computeLogTrust(range, x);
  return T.min(logTrust).item() < 0 ? logTrust : undefined;
}

const toDistrust = (logTrust: Tensor): Tensor => T.sub(1, T.exp(logTrust));

/**
 * What must be added to an epistemic variance, so that far from the data it is at least the mean
 * squared distance of the training targets from the prediction. The model may have extrapolated
 * rightly or the input may be a mistake, and the interval then allows for both.
 */
export function computeShortfall(
  range: TrainingRange,
  logTrust: Tensor,
  { mean, epistemicVariance }: { mean: Tensor; epistemicVariance: Tensor },
): Tensor {
  const spread = T.add(range.targetVariance, T.square(T.sub(mean, range.targetMean)));
  return T.mul(toDistrust(logTrust), T.maximum(T.sub(spread, epistemicVariance), 0));
}

/** Moves drawn probabilities, as count × n × classes, each to one class that is drawn at the base rates. */
export function fallBackToBaseRates(
  functions: Tensor,
  range: TrainingRange,
  x: Tensor,
  key: Key,
): Tensor {
  const logTrust = findLogTrust(range, x);
  if (!logTrust) return functions;
  const [count, , classes] = functions.shape;
  // The least of exponential draws, each at its class's rate.
  const negatedWaits = T.div(T.log(T.randomUniform(key, [count, 1, classes])), range.targetMean);
  const drawn = T.oneHot(T.argmax(negatedWaits), classes);
  return T.add(T.mul(functions, T.exp(logTrust)), T.mul(drawn, toDistrust(logTrust)));
}
