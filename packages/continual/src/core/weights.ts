import type { LayerWeights, Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** Weights with the shapes and dtypes of `like`, all equal to `value`. */
export const fullLike = (like: Weights, value: number): Weights =>
  T.treeMap(({ shape, dtype }) => T.full(shape, value, dtype), like);

/** ‖w‖², in float64. */
export const squaredNorm = (weights: Weights): Tensor =>
  T.treeSum(T.treeMap((leaf) => T.square(leaf), weights));

/** The dense layer that computes the listed outputs of this one. An output may be listed twice. */
export const gatherOutputs = (
  { weight, bias }: LayerWeights,
  outputs: readonly number[],
): LayerWeights => ({
  weight: T.gather(weight, [...outputs], 1),
  bias: T.gather(bias, [...outputs]),
});
