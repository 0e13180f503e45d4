import type { Diagnostics, Rows, SampleOptions } from "@fsvi/model";
import { count, parseOptions, toMatrix } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Bijection } from "./flow";

/** A Gaussian pushed through a fitted flow. */
export interface FlowDistribution {
  /** Of one draw. */
  readonly dimension: number;
  /** How the fit went. */
  readonly diagnostics: Diagnostics;
  /** count × dimension. */
  sample(options?: SampleOptions): Tensor;
  /** The exact log density of each row. */
  logProb(x: Rows): Tensor;
}

/** Independent Gaussians. */
export interface Base {
  readonly center: Tensor;
  readonly scale: Tensor;
}

export const drawBase = ({ center, scale }: Base, rows: number, key: Key): Tensor =>
  T.add(center, T.mul(scale, T.randomNormal(key, [rows, center.size])));

export function baseLogProb({ center, scale }: Base, rows: Tensor): Tensor {
  const squares = T.add(T.square(T.div(T.sub(rows, center), scale)), Math.log(2 * Math.PI));
  return T.sub(T.mul(T.sum(squares, 1), -0.5), T.sum(T.log(scale)));
}

export function flowLogProb(
  bijection: Bijection,
  params: unknown,
  base: Base,
  rows: Tensor,
): Tensor {
  const { value, logDet } = bijection.inverse(params, rows);
  return T.add(baseLogProb(base, value), logDet);
}

const sampleSchema = z.strictObject({ count: count.default(20), seed: z.int().default(0) });

export function distributionOf(
  bijection: Bijection,
  params: unknown,
  base: Base,
  diagnostics: Diagnostics,
): FlowDistribution {
  const dimension = base.center.size;
  const sample = T.jit(
    (rows: number, key: Key) => bijection.forward(params, drawBase(base, rows, key)).value,
  );
  const logProb = T.jit((rows: Tensor) => flowLogProb(bijection, params, base, rows));
  return {
    dimension,
    diagnostics,
    sample(options) {
      const parsed = parseOptions("sample", sampleSchema, options);
      return sample(parsed.count, T.randomKey(parsed.seed));
    },
    logProb: (x) => logProb(toMatrix(x, "x", { columns: dimension })),
  };
}
