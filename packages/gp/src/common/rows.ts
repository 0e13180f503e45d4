// Kernels read each example as one flat row.
import type { Inputs, Scaling, Units } from "@fsvi/model";
import { readInputs, standardize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** The length of a flattened example of this shape. */
export const countInputs = (inputShape: T.Shape): number => inputShape.reduce((a, b) => a * b);

/** Flattens images into rows of pixels. A table is unchanged. */
export const flattenRows = (x: Tensor): Tensor =>
  T.reshape(x, [x.shape[0], countInputs(x.shape.slice(1))]);

/** The scaling of the inputs, with one entry for each column of a flattened row. */
export const flattenScaling = ({ inputs, inputShape }: Units): Scaling =>
  T.treeMap((leaf) => T.reshape(T.broadcastTo(leaf, inputShape), [-1]), inputs);

/** Checks a user's inputs, and returns them as standardised, flat rows. */
export const standardizeRows = (x: Inputs, units: Units): Tensor =>
  flattenRows(standardize(readInputs(x, "x", units.inputShape), units.inputs));

/** Draws at most `maxCount` of the indices below `rows`, without replacement. */
export const sampleIndices = (key: Key, rows: number, maxCount: number): Tensor =>
  T.slice(T.randomPermutation(key, rows), 0, Math.min(rows, maxCount));

/** Column `i` of a matrix, as n × 1. */
export const sliceColumn = (matrix: Tensor, i: number): Tensor => T.slice(matrix, i, i + 1, 1);
