import { log, mul, square, squeeze, sub, sum, type Tensor } from "@fsvi/tensor-core";
import { type Rows, toMatrix } from "../data/data";
import { restored, type Scaling, standardized } from "../data/scaling";
import { OptionError } from "../errors";
import type { OverChunks } from "./chunks";
import type { Mixture } from "./mixture";

/** One row's value: a number for one output, and a list for several. */
export type Outputs = number | number[];

/**
 * The distribution of the targets at each input, in the user's units. A mixture stays a mixture
 * in its quantiles and densities. Every list has one entry per input row.
 */
export interface RegressionPredictive<Value extends Outputs = number> {
  /** The expected target. */
  readonly mean: Value[];
  /** The variance of a new observation, noise included. */
  readonly variance: Value[];
  /** The part of the variance that more data could remove: that of the function's value. */
  readonly epistemicVariance: Value[];
  /** The central interval that holds a new observation with probability `level`. */
  interval(level: number): { lower: Value[]; upper: Value[] };
  /** The value that a new observation stays at or below with this probability. */
  quantile(probability: number): Value[];
  /** The probability that a new observation is at most `y`, for each output on its own. */
  cdf(y: Rows): Value[];
  /** The log density of each row of `y`, or for counts its log probability. */
  logProb(y: Rows): number[];
}

export function checkProbability(value: number, name: string): number {
  if (typeof value === "number" && value > 0 && value < 1) return value;
  throw new OptionError(
    `The ${name} must lie strictly between 0 and 1, such as 0.9, not ${value}.`,
  );
}

/** Drops the last axis where there is only one output. */
export const perRow = (values: Tensor): Tensor =>
  values.shape.at(-1) === 1 ? squeeze(values, -1) : values;

export function regressionPredictive(
  over: OverChunks<Mixture>,
  rows: number,
  targets: Scaling,
  counts: boolean,
): RegressionPredictive<Outputs> {
  const read = (query: (mixture: Mixture, y: Tensor) => Tensor, y?: Tensor) =>
    over<Outputs>((mixture, chunk) => perRow(query(mixture, chunk)), y);
  const observed = (y: Rows) =>
    standardized(toMatrix(y, "y", { rows, columns: targets.scale.size }), targets);
  const quantile = (probability: number) => {
    const p = checkProbability(probability, "probability");
    return read((mixture) =>
      restored(counts ? mixture.countQuantile(p) : mixture.quantile(p), targets),
    );
  };
  return {
    mean: read((mixture) => restored(mixture.mean, targets)),
    variance: read((mixture) => mul(mixture.variance, square(targets.scale))),
    epistemicVariance: read((mixture) => mul(mixture.epistemicVariance, square(targets.scale))),
    quantile,
    interval(level) {
      const tail = (1 - checkProbability(level, "level")) / 2;
      return { lower: quantile(tail), upper: quantile(1 - tail) };
    },
    cdf: (y) => read((mixture, chunk) => mixture.cdf(chunk), observed(y)),
    logProb: (y) =>
      over((mixture, chunk) => sub(mixture.logProb(chunk), sum(log(targets.scale))), observed(y)),
  };
}
