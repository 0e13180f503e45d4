import { add, log, mul, square, squeeze, sub, sum, type Tensor } from "@fsvi/tensor-core";
import type { Rows } from "../data/data";
import { readMatrix } from "../data/inputs";
import { unstandardize, type Scaling, standardize } from "../data/scaling";
import { OptionError } from "../errors";
import type { ChunkedQuery } from "./chunks";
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
  /** The log density of each row of `y`, or for counts and at a bound of the support its log probability. */
  logProb(y: Rows): number[];
}

export function checkProbability(value: number, name: string): number {
  if (typeof value === "number" && value > 0 && value < 1) return value;
  throw new OptionError(
    `The ${name} must lie strictly between 0 and 1, such as 0.9, not ${value}.`,
  );
}

export function createInterval<Value extends Outputs>(
  quantile: (probability: number) => Value[],
): RegressionPredictive<Value>["interval"] {
  return (level) => {
    const tail = (1 - checkProbability(level, "level")) / 2;
    return { lower: quantile(tail), upper: quantile(1 - tail) };
  };
}

/** Drops the last axis where there is only one output. */
export const squeezeOutputs = (values: Tensor): Tensor =>
  values.shape.at(-1) === 1 ? squeeze(values, -1) : values;

/**
 * @param query - Over the mixture of standardised targets.
 * @param offset - The mean function at each row, in the user's units, if there is one.
 */
export function createRegressionPredictive(
  query: ChunkedQuery<Mixture>,
  {
    rows,
    targets,
    isCounts,
    offset,
  }: { rows: number; targets: Scaling; isCounts: boolean; offset?: Tensor },
): RegressionPredictive<Outputs> {
  const queryLocation = (locate: (mixture: Mixture) => Tensor) =>
    query<Outputs>((mixture, chunkOffset) => {
      const location = unstandardize(locate(mixture), targets);
      return squeezeOutputs(offset ? add(location, chunkOffset) : location);
    }, offset);
  const queryVariance = (name: "variance" | "epistemicVariance") =>
    query<Outputs>((mixture) => squeezeOutputs(mul(mixture[name], square(targets.scale))));

  function standardizeTargets(given: Rows): Tensor {
    const y = readMatrix(given, "y", { rows, columns: targets.scale.size });
    return standardize(offset ? sub(y, offset) : y, targets);
  }

  function quantile(probability: number): Outputs[] {
    const p = checkProbability(probability, "probability");
    return queryLocation((mixture) => (isCounts ? mixture.countQuantile(p) : mixture.quantile(p)));
  }

  return {
    mean: queryLocation((mixture) => mixture.mean),
    variance: queryVariance("variance"),
    epistemicVariance: queryVariance("epistemicVariance"),
    quantile,
    interval: createInterval(quantile),
    cdf: (y) =>
      query((mixture, chunk) => squeezeOutputs(mixture.cdf(chunk)), standardizeTargets(y)),
    logProb: (y) =>
      query(
        (mixture, chunk) => sub(mixture.logProb(chunk), sum(log(targets.scale))),
        standardizeTargets(y),
      ),
  };
}
