// Trees of tensors in a file, each tensor under its path.
import { Tensor, treeLeaves, treeMap } from "@fsvi/tensor-core";
import type { StoredReader } from "../representations/representation";

function listPaths(tree: unknown, path: string): string[] {
  if (tree instanceof Tensor) return [path];
  if (treeLeaves(tree).length === 0) return [];
  return Object.entries(tree as object).flatMap(([key, part]) => listPaths(part, `${path}.${key}`));
}

/** The tensors of a tree by their paths, such as `root.dense0.bias`, ready to be stored. */
export function nameTensors(root: string, tree: unknown): Record<string, Tensor> {
  const leaves = treeLeaves(tree);
  return Object.fromEntries(listPaths(tree, root).map((path, i) => [path, leaves[i]]));
}

/** Reads what {@link nameTensors} named, as a tree with the shapes and dtypes of `like`. */
export function readTree<Tree>(
  reader: Pick<StoredReader, "tensor">,
  root: string,
  like: Tree,
): Tree {
  const paths = listPaths(like, root);
  return treeMap(({ shape, dtype }) => reader.tensor(paths.shift() as string, shape, dtype), like);
}
