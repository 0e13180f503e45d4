import type { Component } from "@fsvi/model";
import { describeComponent } from "@fsvi/model/authoring";
import { add, foldIn, type Key, ShapeError, type Tensor } from "@fsvi/tensor-core";

/** The result of mapping some rows. */
export interface Mapped {
  /** The mapped rows, as n × dimension. */
  readonly value: Tensor;
  /** For each row, the logarithm of the absolute determinant of the map's Jacobian. */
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
  /** Maps rows of n × dimension. */
  forward(params: Params, z: Tensor): Mapped;
  /** Undoes `forward`, so its `logDet` has the opposite sign. */
  inverse(params: Params, y: Tensor): Mapped;
}

/** A family of invertible maps, for any dimension. */
export interface Flow extends Component<"flow"> {
  /** The bijection for rows of this length. */
  build(dimension: number): Bijection;
}

/** Applies the layers one after another. The parameters are a list with an entry for each. */
function chainLayers(layers: readonly Bijection[], dimension: number): Bijection<unknown[]> {
  function applyLayers(direction: "forward" | "inverse", params: unknown[], rows: Tensor): Mapped {
    if (rows.rank !== 2 || rows.shape[1] !== dimension)
      throw new ShapeError(
        `This flow maps rows of ${dimension} numbers, not [${rows.shape.join(", ")}].`,
      );
    const indices = [...layers.keys()];
    const [first, ...rest] = direction === "forward" ? indices : indices.toReversed();
    let { value, logDet } = layers[first][direction](params[first], rows);
    for (const index of rest) {
      const next = layers[index][direction](params[index], value);
      value = next.value;
      logDet = add(logDet, next.logDet);
    }
    return { value, logDet };
  }
  return {
    init: (key, typical) => layers.map((layer, index) => layer.init(foldIn(key, index), typical)),
    forward: (params, rows) => applyLayers("forward", params, rows),
    inverse: (params, rows) => applyLayers("inverse", params, rows),
  };
}

/** A flow of several layers. `type` and `options` are what its `toJSON` gives. */
export function createLayeredFlow(
  type: string,
  options: object,
  layerCount: number,
  buildLayer: (dimension: number, index: number) => Bijection,
): Flow {
  return {
    ...describeComponent("flow", type, options),
    build(dimension) {
      if (!Number.isInteger(dimension) || dimension < 1)
        throw new ShapeError(`A flow's dimension is a whole number from 1, not ${dimension}.`);
      const layers = Array.from({ length: layerCount }, (_, index) => buildLayer(dimension, index));
      return chainLayers(layers, dimension);
    },
  };
}
