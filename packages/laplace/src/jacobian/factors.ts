// A block of weights is a matrix of inputs × outputs. The Jacobian in it is Σₜ aₜ gₜᵀ, over the positions t at
// which the block is used, where a is the layer's input and g the gradient at its output (as in K-FAC).
// Everything here works from those factors, in float64, for n rows and k directions in the network's outputs.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { sumTensors } from "../common/tensors";

export interface Factors {
  /** n × positions × inputs. */
  readonly a: Tensor;
  /** k × n × positions × outputs. */
  readonly g: Tensor;
}

/** Factors without positions, so that each row's Jacobian is one outer product. */
export interface OuterProduct {
  /** n × inputs. */
  readonly a: Tensor;
  /** k × n × outputs. */
  readonly g: Tensor;
}

/** Wraps a dense Jacobian of k × n × weights as factors, with a = 1. */
export function wrapDenseJacobian(jacobian: Tensor): Factors {
  return { a: T.ones([jacobian.shape[1], 1, 1]), g: T.expandDims(jacobian, 2) };
}

/** Sums over positions. That sum is no outer product, so a convolution's Jacobian is written out densely. */
export function collapsePositions({ a, g }: Factors): OuterProduct {
  const [directions, rows, positions, outputs] = g.shape;
  if (positions === 1) return { a: T.squeeze(a, 1), g: T.squeeze(g, 2) };
  const products = T.matmul(
    T.transpose(a, [0, 2, 1]),
    T.reshape(T.moveAxis(g, 0, 2), [rows, positions, -1]),
  );
  const jacobian = T.moveAxis(T.reshape(products, [rows, -1, directions, outputs]), 2, 0);
  return { a: T.ones([rows, 1]), g: T.reshape(jacobian, [directions, rows, -1]) };
}

/** Turns factors with one direction for each output into those for `directions`, of k × n × outputs. */
export function combineDirections({ a, g }: Factors, directions: Tensor): Factors {
  const [outputs, rows] = g.shape;
  const byRow = T.matmul(
    T.moveAxis(directions, 1, 0),
    T.reshape(T.moveAxis(g, 1, 0), [rows, outputs, -1]),
  );
  return { a, g: T.reshape(T.moveAxis(byRow, 1, 0), g.shape.with(0, directions.shape[0])) };
}

/** The dense Jacobian, as k × n × weights. */
export function expandJacobian({ a, g }: OuterProduct): Tensor {
  const products = T.mul(T.expandDims(a, -1), T.expandDims(g, 2));
  return T.reshape(products, [...g.shape.slice(0, 2), -1]);
}

/** J M for a matrix M of weights × r, as n × k × r. */
export function multiplyJacobian({ a, g }: OuterProduct, matrix: Tensor): Tensor {
  const [rows, inputs] = a.shape;
  const columns = matrix.shape[1];
  const byRow = T.moveAxis(g, 1, 0);
  if (inputs === 1) return T.matmul(T.mul(byRow, T.expandDims(a, -1)), matrix);
  const layerOutputs = T.matmul(a, T.reshape(matrix, [inputs, -1]));
  return T.matmul(byRow, T.reshape(layerOutputs, [rows, -1, columns]));
}

/** J diag(v) Jᵀ for each row, as n × k × k. `variances` has an entry for each weight, or one for all. */
export function propagateVariances({ a, g }: OuterProduct, variances: Tensor): Tensor {
  const unitVariances =
    variances.size === 1
      ? T.mul(T.sum(T.square(a), 1, { keepDims: true }), T.reshape(variances, []))
      : T.matmul(T.square(a), T.reshape(variances, [a.shape[1], -1]));
  return T.matmul(T.moveAxis(T.mul(g, unitVariances), 1, 0), T.moveAxis(g, 0, 2));
}

/** Σ J² over rows and directions, for each weight: the diagonal of JᵀJ. */
export function sumSquares({ a, g }: OuterProduct): Tensor {
  return T.reshape(T.matmul(T.transpose(T.square(a)), T.sum(T.square(g), 0)), [-1]);
}

/** One block's tangent kernel J J′ᵀ between two sets of rows, as n × k × (n′ k′). */
export function blockKernel(first: OuterProduct, second: OuterProduct): Tensor {
  const stackRows = (g: Tensor) => T.reshape(T.moveAxis(g, 1, 0), [-1, g.shape[2]]);
  const left = stackRows(first.g);
  const right = stackRows(second.g);
  const [k, n] = first.g.shape;
  const [otherK, otherN] = second.g.shape;
  const inputKernel = T.reshape(T.matmul(first.a, T.transpose(second.a)), [n, 1, otherN, 1]);
  const outputKernel = T.reshape(T.matmul(left, T.transpose(right)), [n, k, otherN, otherK]);
  return T.reshape(T.mul(outputKernel, inputKernel), [n, k, -1]);
}

/** The tangent kernel J J′ᵀ of all the blocks, for each direction on its own, as k × n × n′. */
export function tangentKernel(
  first: readonly OuterProduct[],
  second: readonly OuterProduct[],
): Tensor {
  const terms = first.map(({ a, g }, block) => {
    const outputKernel = T.matmul(g, T.transpose(second[block].g, [0, 2, 1]));
    const inputKernel = T.matmul(a, T.transpose(second[block].a));
    return T.mul(outputKernel, inputKernel);
  });
  return sumTensors(terms);
}
