import type { Diagnostics, Rows, SampleOptions } from "@fsvi/model";
import { parseOptions, readMatrix } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Bijection } from "./flow";

/** A Gaussian pushed through a fitted flow. */
export interface FlowDistribution {
  /** The length of one draw. */
  readonly dimension: number;
  /** How the fit went. */
  readonly diagnostics: Diagnostics;
  /** Draws rows, as count × dimension. `count` defaults to 20, and `seed` to 0. */
  sample(options?: SampleOptions): Tensor;
  /** The exact log density of each row. */
  logProb(x: Rows): Tensor;
}

/** The base distribution of a flow: independent Gaussians, by their means and standard deviations. */
export interface BaseGaussian {
  readonly mean: Tensor;
  readonly deviation: Tensor;
}

export const drawBase = ({ mean, deviation }: BaseGaussian, rows: number, key: Key): Tensor =>
  T.add(mean, T.mul(deviation, T.randomNormal(key, [rows, mean.size])));

export function baseLogProb({ mean, deviation }: BaseGaussian, rows: Tensor): Tensor {
  const standardized = T.div(T.sub(rows, mean), deviation);
  const terms = T.add(T.square(standardized), Math.log(2 * Math.PI));
  return T.sub(T.mul(T.sum(terms, 1), -0.5), T.sum(T.log(deviation)));
}

/** The log density of each row, by the change of variables. */
export function flowLogProb(
  bijection: Bijection,
  params: unknown,
  base: BaseGaussian,
  rows: Tensor,
): Tensor {
  const { value, logDet } = bijection.inverse(params, rows);
  return T.add(baseLogProb(base, value), logDet);
}

const sampleSchema = z.strictObject({
  count: z.int().positive().default(20),
  seed: z.int().default(0),
});

export function createFlowDistribution(
  bijection: Bijection,
  params: unknown,
  base: BaseGaussian,
  diagnostics: Diagnostics,
): FlowDistribution {
  const dimension = base.mean.size;
  const drawRows = T.jit(
    (rows: number, key: Key) => bijection.forward(params, drawBase(base, rows, key)).value,
  );
  const logProb = T.jit((rows: Tensor) => flowLogProb(bijection, params, base, rows));
  return {
    dimension,
    diagnostics,
    sample(options) {
      const parsed = parseOptions("sample", sampleSchema, options);
      return drawRows(parsed.count, T.randomKey(parsed.seed));
    },
    logProb: (x) => logProb(readMatrix(x, "x", { columns: dimension })),
  };
}
