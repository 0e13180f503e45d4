// Products of a network's Jacobian with the columns of a float64 matrix. The columns share one forward pass.
import type { Weights } from "@fsvi/model";
import { flatten, unflatten, evenRangesOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";

export type Outputs = (weights: Weights) => Tensor;

/** J V, in the shape of the outputs with the columns last. */
export function pushed(f: Outputs, weights: Weights, columns: Tensor): Tensor {
  const along = (column: Tensor) => T.jvp(f, weights, unflatten(weights, column))[1];
  return T.cast(T.moveAxis(T.vmap(along)(T.transpose(columns)), 0, -1), "float64");
}

/** Jᵀ U, as weights × columns. */
export function pulled(f: Outputs, weights: Weights, columns: Tensor): Tensor {
  const [{ dtype }, pullback] = T.vjp(f, weights);
  return T.transpose(
    T.vmap((column: Tensor) => flatten(pullback(column)))(
      T.cast(T.moveAxis(columns, -1, 0), dtype),
    ),
  );
}

/** The same map, a few columns at a time, so that its working memory does not grow with their number. */
export function inColumns(map: LinearMap, width: number): LinearMap {
  return (columns) => {
    const count = columns.shape[1];
    if (count <= width) return map(columns);
    return T.concat(
      evenRangesOf(count, width).map((range) => map(T.slice(columns, ...range, 1))),
      1,
    );
  };
}
