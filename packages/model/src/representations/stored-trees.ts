// Trees of tensors in a file, each under its path.
import { Tensor, treeLeaves, treeMap } from "@fsvi/tensor-core";
import type { StoredReader } from "./representation";

function pathsOf(tree: unknown, path: string): string[] {
  if (tree instanceof Tensor) return [path];
  return treeLeaves(tree).length === 0
    ? []
    : Object.entries(tree as object).flatMap(([key, part]) => pathsOf(part, `${path}.${key}`));
}

export function namedTensors(root: string, tree: unknown): Record<string, Tensor> {
  const leaves = treeLeaves(tree);
  return Object.fromEntries(pathsOf(tree, root).map((path, i) => [path, leaves[i]]));
}

/** What {@link namedTensors} wrote, for a tree with the shapes and dtypes of `like`. */
export function readTree<Tree>(
  reader: Pick<StoredReader, "tensor">,
  root: string,
  like: Tree,
): Tree {
  const paths = pathsOf(like, root);
  return treeMap(({ shape, dtype }) => reader.tensor(paths.shift() as string, shape, dtype), like);
}
