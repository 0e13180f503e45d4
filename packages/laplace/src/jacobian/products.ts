// Products of a network's Jacobian with the columns of a float64 matrix. The columns share one forward pass.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import { splitIntoRanges } from "../common/ranges";

/** A network at fixed inputs. */
export type Forward = (weights: Weights) => Tensor;

/** J V, in the shape of the outputs with the columns last. */
export function pushForward(forward: Forward, weights: Weights, columns: Tensor): Tensor {
  const pushColumn = (column: Tensor) => T.jvp(forward, weights, T.unravelTree(weights, column))[1];
  const tangents = T.vmap(pushColumn)(T.transpose(columns));
  return T.cast(T.moveAxis(tangents, 0, -1), "float64");
}

/** Jᵀ U, as weights × columns. */
export function pullBack(forward: Forward, weights: Weights, columns: Tensor): Tensor {
  const [output, vjp] = T.vjp(forward, weights);
  const pullColumn = (column: Tensor) => T.ravelTree(vjp(column));
  const cotangents = T.cast(T.moveAxis(columns, -1, 0), output.dtype);
  return T.transpose(T.vmap(pullColumn)(cotangents));
}

/** The same map, applied to at most `batchSize` columns at a time so that its working memory stays bounded. */
export function batchColumns(map: LinearMap, batchSize: number): LinearMap {
  return (columns) => {
    const count = columns.shape[1];
    if (count <= batchSize) return map(columns);
    // Batches of nearly one size share a compiled program.
    const evenSize = Math.ceil(count / Math.ceil(count / batchSize));
    const batches = splitIntoRanges(count, evenSize).map((range) =>
      map(T.slice(columns, ...range, 1)),
    );
    return T.concat(batches, 1);
  };
}
