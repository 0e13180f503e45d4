import { z } from "zod";
import type { DataScales } from "./kernel";

/** One number for all inputs, or one for each. */
export type HyperparameterValue = number | readonly number[];

/** One hyperparameter of a kernel. It is positive and fitted by its logarithm, unless it is always fixed. */
export interface Hyperparameter {
  /** Its value when it is not given. Defaults to 1. */
  readonly default?: number;
  /** Whether it may have one value for each input. Defaults to false. */
  readonly perInput?: boolean;
  /** Where a fit starts it when it is not given. Defaults to its `default`. */
  fromData?(scales: DataScales): HyperparameterValue;
  /** When fitting leaves it alone, besides when the user lists it in `fixed`. */
  readonly fixed?: "always" | "when given";
}

export const VARIANCE: Hyperparameter = { fromData: (scales) => scales.variance };

/** Starts at √d standard deviations, so that typical rows are about one lengthscale apart for any d. */
export const LENGTHSCALE: Hyperparameter = {
  perInput: true,
  fromData({ spread, isotropic }) {
    if (isotropic) return Math.sqrt(spread.reduce((total, value) => total + value ** 2, 0));
    return spread.map((value) => value * Math.sqrt(spread.length));
  },
};

export function createValueSchema({
  perInput,
  fixed,
}: Hyperparameter): z.ZodType<HyperparameterValue> {
  const number = fixed === "always" ? z.number() : z.number().positive();
  return perInput ? z.union([number, z.array(number).min(1)]) : number;
}
