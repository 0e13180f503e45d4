import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

export const addWeights = (a: Weights, b: Weights): Weights =>
  T.treeMap((left, right) => T.add(left, right), a, b);

export const subtractWeights = (a: Weights, b: Weights): Weights =>
  T.treeMap((left, right) => T.sub(left, right), a, b);

export const clamp = (x: Tensor, low: Tensor | number, high: Tensor | number): Tensor =>
  T.minimum(T.maximum(x, low), high);

/** Keeps the first axis, and flattens the others into one. */
export const flattenRows = (x: Tensor): Tensor => T.reshape(x, [x.shape[0], -1]);

/** Stacks `count` results of `draw`, each with its own key, as one batched computation. */
export const stackDraws = (draw: (key: Key) => Tensor, count: number, key: Key): Tensor =>
  T.vmap(draw)(T.splitKeys(key, count));

/**
 * `count` consecutive indices below `length`, from a random start and wrapping around. Each index is
 * equally likely, and none comes twice. Unlike a random permutation it can be traced.
 */
export function drawCyclicIndices(key: Key, length: number, count: number): Tensor {
  const indices = T.add(T.arange(count, "int32"), T.randomInt(key, length, []));
  return T.where(T.less(indices, length), indices, T.sub(indices, length));
}
