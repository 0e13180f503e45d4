// Arithmetic on whole trees of tensors, such as a network's weights.
import { ShapeError } from "../errors";
import { foldIn, type Key, randomNormal } from "../random";
import type { FloatType } from "../tensor/dtype";
import type { Tensor } from "../tensor/tensor";
import { treeLeaves, treeMap } from "../tensor/tree";
import { add, cast } from "./elementwise";
import { zeros } from "./filled";
import { sum } from "./reductions";
import { concat, reshape, slice, stack } from "./shaping";

/** All the entries of a tree as one float64 vector, in the order of {@link treeLeaves}. */
export function ravelTree(tree: unknown): Tensor {
  return concat(treeLeaves(tree).map((leaf) => reshape(cast(leaf, "float64"), [-1])));
}

/** The inverse of {@link ravelTree}: a tree with the shapes and dtypes of `like`. */
export function unravelTree<Tree>(like: Tree, vector: Tensor): Tree {
  const size = treeLeaves(like).reduce((total, leaf) => total + leaf.size, 0);
  if (vector.size !== size)
    throw new ShapeError(`The tree has ${size} entries, but the vector has ${vector.size}.`);
  let end = 0;
  return treeMap((leaf) => {
    const start = end;
    end += leaf.size;
    return cast(reshape(slice(vector, start, end), leaf.shape), leaf.dtype);
  }, like);
}

/** The sum of every entry of a tree, as a float64 scalar. */
export function treeSum(tree: unknown): Tensor {
  const sums = treeLeaves(tree).map((leaf) => cast(sum(leaf), "float64"));
  return sums.length === 0 ? zeros([]) : sums.reduce((a, b) => add(a, b));
}

/** Trees of one structure as a single tree, whose tensors have one more axis in front. */
export function treeStack<Tree>(trees: readonly Tree[]): Tree {
  if (trees.length === 0) throw new ShapeError("treeStack needs at least one tree.");
  const [first, ...others] = trees;
  return treeMap((...leaves) => stack(leaves), first, ...others);
}

/** A tree of standard normal numbers, with the shapes and dtypes of `like`. */
export function randomNormalLike<Tree>(like: Tree, key: Key): Tree {
  let position = 0;
  return treeMap(({ shape, dtype }) => {
    const leafKey = foldIn(key, position);
    position += 1;
    return randomNormal(leafKey, shape, dtype as FloatType);
  }, like);
}
