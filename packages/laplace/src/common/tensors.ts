// Small operations on lists and trees of tensors.
import * as T from "@fsvi/tensor-core";
import type { Shape, Tensor } from "@fsvi/tensor-core";

export const countEntries = (shape: Shape): number => shape.reduce((a, b) => a * b, 1);

export const sumTensors = (terms: readonly Tensor[]): Tensor => terms.reduce((a, b) => T.add(a, b));

/** Adds two trees of the same structure, leaf by leaf. */
export const addTrees = T.jit(<Tree>(first: Tree, second: Tree): Tree =>
  T.treeMap((a, b) => T.add(a, b), first, second),
) as <Tree>(first: Tree, second: Tree) => Tree;

export const castTree = <Tree>(tree: Tree, dtype: T.FloatType): Tree =>
  T.treeMap((leaf) => T.cast(leaf, dtype), tree);

export const clamp = (x: Tensor, low: number, high: number): Tensor =>
  T.minimum(T.maximum(x, low), high);

/** The indices of the `count` largest scores, the largest first. */
export function topIndices(scores: Tensor, count: number): number[] {
  const values = scores.data();
  return [...values.keys()].sort((a, b) => values[b] - values[a]).slice(0, count);
}
