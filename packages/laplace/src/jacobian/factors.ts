// The Jacobian in one block of weights, which is a matrix of inputs × outputs, is Σₜ aₜ gₜᵀ over the
// positions t at which the block is used. Everything here works from those factors, in float64.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

export interface Factors {
  /** n × positions × inputs. */
  readonly a: Tensor;
  /** k × n × positions × outputs, for k directions in the network's outputs. */
  readonly g: Tensor;
}

/** Factors without positions: `a` is n × inputs, and `g` is k × n × outputs. */
export interface Outer {
  readonly a: Tensor;
  readonly g: Tensor;
}

/** A Jacobian of k × n × weights, which has no smaller factors. */
export const unfactored = (jacobian: Tensor): Factors => ({
  a: T.ones([jacobian.shape[1], 1, 1]),
  g: T.expandDims(jacobian, 2),
});

/** A sum over positions is no outer product, so a convolution's Jacobian is written out. */
export function collapse({ a, g }: Factors): Outer {
  const [directions, rows, positions, outputs] = g.shape;
  if (positions === 1) return { a: T.squeeze(a, 1), g: T.squeeze(g, 2) };
  const products = T.matmul(
    T.transpose(a, [0, 2, 1]),
    T.reshape(T.moveAxis(g, 0, 2), [rows, positions, -1]),
  );
  const jacobian = T.moveAxis(T.reshape(products, [rows, -1, directions, outputs]), 2, 0);
  return { a: T.ones([rows, 1]), g: T.reshape(jacobian, [directions, rows, -1]) };
}

/** The Jacobian itself, as k × n × weights. */
export function expand({ a, g }: Outer): Tensor {
  return T.reshape(T.mul(T.expandDims(a, -1), T.expandDims(g, 2)), [...g.shape.slice(0, 2), -1]);
}

/** J M for a matrix of weights × r, as n × k × r. */
export function times({ a, g }: Outer, matrix: Tensor): Tensor {
  const [rows, inputs] = a.shape;
  const width = matrix.shape[1];
  const byRow = T.moveAxis(g, 1, 0);
  if (inputs === 1) return T.matmul(T.mul(byRow, T.expandDims(a, -1)), matrix);
  return T.matmul(
    byRow,
    T.reshape(T.matmul(a, T.reshape(matrix, [inputs, -1])), [rows, -1, width]),
  );
}

/** J diag(v) Jᵀ for each row, as n × k × k. */
export function weighted({ a, g }: Outer, variances: Tensor): Tensor {
  const ofUnits =
    variances.size === 1
      ? T.mul(T.sum(T.square(a), 1, { keepDims: true }), T.reshape(variances, []))
      : T.matmul(T.square(a), T.reshape(variances, [a.shape[1], -1]));
  return T.matmul(T.moveAxis(T.mul(g, ofUnits), 1, 0), T.moveAxis(g, 0, 2));
}

/** Σ J² over rows and directions, for each weight. */
export function squares({ a, g }: Outer): Tensor {
  return T.reshape(T.matmul(T.transpose(T.square(a)), T.sum(T.square(g), 0)), [-1]);
}

/** J J′ᵀ between two sets of rows, as n × k × (n′ k′). */
export function kernel(first: Outer, second: Outer): Tensor {
  const [left, right] = [first, second].map(({ g }) =>
    T.reshape(T.moveAxis(g, 1, 0), [-1, g.shape[2]]),
  );
  const [k, n] = first.g.shape;
  const [otherK, otherN] = second.g.shape;
  const ofInputs = T.reshape(T.matmul(first.a, T.transpose(second.a)), [n, 1, otherN, 1]);
  return T.reshape(
    T.mul(T.reshape(T.matmul(left, T.transpose(right)), [n, k, otherN, otherK]), ofInputs),
    [n, k, -1],
  );
}

/** The same within each direction alone, as k × n × n′. */
export function kernelPerOutput(first: Outer, second: Outer): Tensor {
  return T.mul(
    T.matmul(first.g, T.transpose(second.g, [0, 2, 1])),
    T.matmul(first.a, T.transpose(second.a)),
  );
}

export const total = (terms: readonly Tensor[]): Tensor => terms.reduce((a, b) => T.add(a, b));

export const added = T.jit(<Tree>(a: Tree, b: Tree): Tree =>
  T.treeMap((p, q) => T.add(p, q), a, b),
) as <Tree>(a: Tree, b: Tree) => Tree;
