// A coupling layer transforms each entry of one half of a row, with parameters that a network computes from the other half.
import { mlp, type Weights } from "@fsvi/model";
import { getLastLayer } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Bijection, Mapped } from "../flow";

/** Options of a coupling flow. */
export interface CouplingOptions {
  /** The number of coupling layers, at most 200. The halves swap roles from one to the next. Defaults to 4. */
  layers?: number;
  /** The hidden widths of each layer's conditioner network. Defaults to `[32, 32]`. */
  hidden?: readonly number[];
}

export const couplingOptions = {
  layers: z.int().positive().max(200).default(4),
  hidden: z.array(z.int().positive()).default([32, 32]),
};

/** Both are n × m. */
export interface Transformed {
  readonly values: Tensor;
  /** The logarithm of the transform's derivative at each entry. */
  readonly logSlopes: Tensor;
}

/** An increasing function of each of n × m values, which is the identity where its n × m × paramCount parameters are 0. */
export interface ElementwiseTransform {
  readonly paramCount: number;
  forward(params: Tensor, values: Tensor): Transformed;
  inverse(params: Tensor, values: Tensor): Transformed;
}

/** Layers of even `index` transform the second half, and the others the first. A row of one entry has only a second half. */
export function createCouplingLayer(
  transform: ElementwiseTransform,
  hidden: number[],
  dimension: number,
  index: number,
): Bijection<Weights> {
  const split = Math.floor(dimension / 2);
  const transformsFirstHalf = index % 2 === 1 && split > 0;
  const activeWidth = transformsFirstHalf ? split : dimension - split;
  // With no other half, the conditioner reads a constant.
  const inputWidth = Math.max(dimension - activeWidth, 1);
  const conditioner = mlp({ hidden, dtype: "float64" }).build(
    [inputWidth],
    activeWidth * transform.paramCount,
  );

  function apply(direction: "forward" | "inverse", weights: Weights, rows: Tensor): Mapped {
    const first = T.slice(rows, 0, split, 1);
    const second = T.slice(rows, split, dimension, 1);
    const active = transformsFirstHalf ? first : second;
    const passive = transformsFirstHalf ? second : first;
    const outputs = conditioner.apply(weights, split > 0 ? passive : T.ones(rows.shape));
    const params = T.reshape(outputs, [...active.shape, transform.paramCount]);
    const { values, logSlopes } = transform[direction](params, active);
    const halves = transformsFirstHalf ? [values, second] : [first, values];
    return { value: T.concat(halves, 1), logDet: T.sum(logSlopes, 1) };
  }
  return {
    init(key) {
      const weights = conditioner.init(key);
      const { name } = getLastLayer(conditioner).layer;
      return { ...weights, [name]: T.treeMap(T.zerosLike, weights[name]) };
    },
    forward: (weights, rows) => apply("forward", weights, rows),
    inverse: (weights, rows) => apply("inverse", weights, rows),
  };
}
