import type { Component } from "@fsvi/model";
import { component } from "@fsvi/model/internal";
import { add, foldIn, type Key, ShapeError, type Tensor } from "@fsvi/tensor-core";

/** Rows after a map. */
export interface Mapped {
  /** n × dimension. */
  readonly value: Tensor;
  /** For each row, the logarithm of the absolute determinant of that map's Jacobian. */
  readonly logDet: Tensor;
}

/** An invertible map of float64 rows, as pure functions of its parameters, which are a tree of tensors. */
export interface Bijection<Params = unknown> {
  /**
   * Parameters that make it the identity.
   *
   * @param typical - Draws a row like those that it will be given. By default a standard normal one.
   */
  init(key: Key, typical?: (key: Key) => Tensor): Params;
  /** Maps n × dimension. */
  forward(params: Params, z: Tensor): Mapped;
  /** Undoes `forward`, so its `logDet` is the negative. */
  inverse(params: Params, y: Tensor): Mapped;
}

/** A kind of invertible map, whose dimension its use will decide. */
export interface Flow extends Component<"flow"> {
  /** Settles the dimension. */
  build(dimension: number): Bijection;
}

function inTurn(parts: readonly Bijection[], dimension: number): Bijection<unknown[]> {
  const through =
    (way: "forward" | "inverse", order: number[]) => (params: unknown[], rows: Tensor) => {
      if (rows.rank !== 2 || rows.shape[1] !== dimension)
        throw new ShapeError(
          `This flow maps rows of ${dimension} numbers, not [${rows.shape.join(", ")}].`,
        );
      return order.slice(1).reduce(
        ({ value, logDet }, i) => {
          const next = parts[i][way](params[i], value);
          return { value: next.value, logDet: add(logDet, next.logDet) };
        },
        parts[order[0]][way](params[order[0]], rows),
      );
    };
  const order = parts.map((_, i) => i);
  return {
    init: (key, typical) => parts.map((part, i) => part.init(foldIn(key, i), typical)),
    forward: through("forward", order),
    inverse: through("inverse", order.toReversed()),
  };
}

export function layered(
  type: string,
  options: object,
  length: number,
  layerAt: (dimension: number, position: number) => Bijection,
): Flow {
  return {
    ...component("flow", type, options),
    build(dimension) {
      if (!Number.isInteger(dimension) || dimension < 1)
        throw new ShapeError(`A flow's dimension is a whole number from 1, not ${dimension}.`);
      return inTurn(
        Array.from({ length }, (_, i) => layerAt(dimension, i)),
        dimension,
      );
    },
  };
}
