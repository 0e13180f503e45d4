// A coupling layer maps each entry of one half by a curve that a network reads off the other half.
import { mlp, type Weights } from "@fsvi/model";
import { count, lastLayer } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Bijection } from "../flow";

/** Options of a coupling flow. */
export interface CouplingOptions {
  /** The halves swap roles from one to the next. Defaults to 4. */
  layers?: number;
  /** The widths of the network in each. Defaults to `[32, 32]`. */
  hidden?: readonly number[];
}

export const couplingOptions = {
  layers: count.max(200).default(4),
  hidden: z.array(count).default([32, 32]),
};

/** From n × m values and n × m × size parameters, to n × m values and the logarithms of their slopes. */
type Along = (params: Tensor, values: Tensor) => [values: Tensor, logSlopes: Tensor];

/** A rising curve, which is the identity where its parameters are 0. */
export interface Curve {
  readonly size: number;
  readonly forward: Along;
  readonly inverse: Along;
}

export function couplingLayer(
  curve: Curve,
  hidden: number[],
  dimension: number,
  position: number,
): Bijection<Weights> {
  const half = Math.floor(dimension / 2);
  const moves = position % 2 === 1 && half > 0 ? 0 : 1;
  const widths = [half, dimension - half];
  const network = mlp({ hidden, dtype: "float64" }).build(
    [widths[1 - moves] || 1],
    widths[moves] * curve.size,
  );

  const by = (along: Along) => (weights: Weights, rows: Tensor) => {
    const halves = [T.slice(rows, 0, half, 1), T.slice(rows, half, dimension, 1)];
    const given = half > 0 ? halves[1 - moves] : T.ones(rows.shape);
    const params = T.reshape(network.apply(weights, given), [...halves[moves].shape, curve.size]);
    const [moved, logSlopes] = along(params, halves[moves]);
    return { value: T.concat(halves.with(moves, moved), 1), logDet: T.sum(logSlopes, 1) };
  };
  return {
    init(key) {
      const weights = network.init(key);
      const { name } = lastLayer(network);
      return { ...weights, [name]: T.treeMap(T.zerosLike, weights[name]) };
    },
    forward: by(curve.forward),
    inverse: by(curve.inverse),
  };
}
