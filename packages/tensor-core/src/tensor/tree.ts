// Trees are tensors nested in arrays and plain objects. Any other value in one is left as it is.
import { ShapeError } from "../errors";
import { formatSpec, sameSpec } from "./shape";
import { isTensor, rejectIncompatibleTensor, type Tensor } from "./tensor";

function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/**
 * Applies `f` to each tensor in a tree of arrays and plain objects, along with the tensors at the
 * same place in the `others`.
 */
export function treeMap<T>(
  f: (leaf: Tensor, ...others: Tensor[]) => Tensor,
  tree: T,
  ...others: NoInfer<T>[]
): T {
  if (others.length === 0) return mapLeaves(tree, (leaf) => f(leaf)) as T;
  const columns = others.map((other) => flattenLike(tree, other, "treeMap's other tree"));
  let next = 0;
  return mapLeaves(tree, (leaf) => {
    const counterparts = columns.map((column) => column[next]);
    next++;
    return f(leaf, ...counterparts);
  }) as T;
}

/** The tensors of a tree, in the order of its keys. */
export function treeLeaves(tree: unknown): Tensor[] {
  const leaves: Tensor[] = [];
  const visit = (item: unknown): void => {
    if (isTensor(item)) leaves.push(item);
    else if (Array.isArray(item)) item.forEach(visit);
    else if (isRecord(item)) Object.values(item).forEach(visit);
    else rejectIncompatibleTensor(item);
  };
  visit(tree);
  return leaves;
}

/** A tree like `template` that holds `leaves`. */
export function replaceLeaves<T>(template: T, leaves: readonly Tensor[]): T {
  let next = 0;
  return mapLeaves(template, () => leaves[next++]) as T;
}

function mapLeaves(tree: unknown, f: (leaf: Tensor) => Tensor): unknown {
  if (isTensor(tree)) return f(tree);
  if (Array.isArray(tree)) return tree.map((item) => mapLeaves(item, f));
  if (!isRecord(tree)) {
    rejectIncompatibleTensor(tree);
    return tree;
  }
  return Object.fromEntries(Object.entries(tree).map(([key, item]) => [key, mapLeaves(item, f)]));
}

/** The tensors of `tree` in the order of `template`'s, whatever the order of its own keys. */
export function flattenLike(template: unknown, tree: unknown, role: string): Tensor[] {
  if (isTensor(template)) {
    if (isTensor(tree)) return [tree];
    rejectIncompatibleTensor(tree);
    throw new ShapeError(`${role} is not a tensor where ${formatSpec(template)} is expected.`);
  }
  if (!Array.isArray(template) && !isRecord(template)) return [];
  const keys = Object.keys(template);
  const found = Array.isArray(tree) || isRecord(tree) ? Object.keys(tree) : undefined;
  if (found?.length !== keys.length) {
    throw new ShapeError(
      `${role} must have the entries {${keys}}, not ${found ? `{${found}}` : tree}.`,
    );
  }
  const getEntry = (parent: unknown, key: string) => (parent as Record<string, unknown>)[key];
  return keys.flatMap((key) =>
    flattenLike(getEntry(template, key), getEntry(tree, key), `${role}.${key}`),
  );
}

/** As {@link flattenLike}, and each tensor must have its counterpart's shape and dtype. */
export function flattenMatching(template: unknown, tree: unknown, role: string): Tensor[] {
  const leaves = flattenLike(template, tree, role);
  treeLeaves(template).forEach((expected, i) => {
    if (sameSpec(expected, leaves[i])) return;
    throw new ShapeError(
      `${role} holds ${formatSpec(leaves[i])} where ${formatSpec(expected)} is expected.`,
    );
  });
  return leaves;
}

const identities = new WeakMap<object, number>();
let identityCount = 0;

/** A cache key that is equal for two trees when one trace serves both. Other objects count by identity. */
export function computeSignature(tree: unknown): string {
  if (isTensor(tree)) return `${tree.dtype}<${tree.shape}>`;
  if (Array.isArray(tree)) return `[${tree.map(computeSignature)}]`;
  if (isRecord(tree)) {
    return `{${Object.keys(tree).map((key) => `${key.length}:${key}${computeSignature(tree[key])}`)}}`;
  }
  if (typeof tree === "string") return JSON.stringify(tree);
  if (Object(tree) !== tree) return Object.is(tree, -0) ? "-0" : String(tree);
  if (!identities.has(tree as object)) identities.set(tree as object, identityCount++);
  return `#${identities.get(tree as object)}`;
}
