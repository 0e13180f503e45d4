// Trees of tensors as single vectors.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

export const flatten = (tree: unknown): Tensor =>
  T.concat(T.treeLeaves(tree).map((leaf) => T.reshape(T.cast(leaf, "float64"), [-1])));

/** The inverse of {@link flatten}, with the shapes and dtypes of `like`. */
export function unflatten<Tree>(like: Tree, vector: Tensor): Tree {
  let end = 0;
  return T.treeMap(
    ({ size, shape, dtype }) =>
      T.cast(T.reshape(T.slice(vector, end, (end += size)), shape), dtype),
    like,
  );
}

/** The sum of every entry of a tree, in float64. */
export const sumOf = (tree: unknown): Tensor =>
  T.treeLeaves(tree)
    .map((leaf) => T.cast(T.sum(leaf), "float64"))
    .reduce((a, b) => T.add(a, b));

/** Standard normal numbers with the shapes and dtypes of `like`. */
export function normalsLike<Tree>(like: Tree, key: T.Key): Tree {
  let next = 0;
  return T.treeMap(
    ({ shape, dtype }) => T.randomNormal(T.foldIn(key, next++), shape, dtype as T.FloatType),
    like,
  );
}
