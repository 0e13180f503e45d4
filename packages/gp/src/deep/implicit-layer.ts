// Units that are each the mean of a prior's draws, plus a Gaussian combination of their departures from it.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Priors } from "./implicit-priors";

export interface LayerParams {
  readonly prior: unknown;
  /** units × S × 1, and its lower-triangular roots as units × S × S. With inducing points, M takes the place of S. */
  readonly mean: Tensor;
  readonly root: Tensor;
  readonly points?: Tensor;
}

/** m* as priors × n × 1, and φ as priors × n × S, from draws of priors × S × n. */
export function surrogate(functions: Tensor): { center: Tensor; features: Tensor } {
  const byRow = T.transpose(functions);
  const center = T.mean(byRow, 2, { keepDims: true });
  return { center, features: T.div(T.sub(byRow, center), Math.sqrt(functions.shape[1])) };
}

export function initLayer(
  priors: Priors,
  units: number,
  size: number,
  deviation: number,
  key: Key,
  points?: Tensor,
): LayerParams {
  return {
    prior: priors.init(key),
    mean: T.zeros([units, size, 1]),
    root: T.broadcastTo(T.mul(T.eye(size), deviation), [units, size, size]),
    points,
  };
}

/** The features that the coefficients multiply, and with inducing points the part of φ that those leave open. */
function basisAt(
  priors: Priors,
  { prior, points }: LayerParams,
  x: Tensor,
): { center: Tensor; basis: Tensor; open?: Tensor } {
  const { center, features } = surrogate(priors.functions(prior, x));
  if (!points) return { center, basis: features };
  const own = surrogate(priors.functions(prior, points)).features;
  const gram = T.gram(own);
  const span = T.solveTriangular(
    T.cholesky(T.addDiagonal(gram, T.mul(T.mean(T.diagonal(gram)), 1e-6))),
    own,
  );
  const basis = T.matmul(features, T.transpose(span));
  return { center, basis, open: T.sub(features, T.matmul(basis, span)) };
}

/** From units × n × 1 to n × units. */
const byRow = (values: Tensor) => T.transpose(T.squeeze(values, 2));

export function layerMoments(
  priors: Priors,
  params: LayerParams,
  x: Tensor,
): { mean: Tensor; variance: Tensor } {
  const { center, basis, open } = basisAt(priors, params, x);
  const squares = (values: Tensor) => T.sum(T.square(values), 2, { keepDims: true });
  return {
    mean: byRow(T.add(center, T.matmul(basis, params.mean))),
    variance: byRow(T.add(squares(T.matmul(basis, T.tril(params.root))), open ? squares(open) : 0)),
  };
}

/** @param normals - Shaped like the mean. They are standard normal unless a flow has changed them. */
export function layerDraw(
  priors: Priors,
  params: LayerParams,
  x: Tensor,
  normals: Tensor,
  key: Key,
): Tensor {
  const { center, basis, open } = basisAt(priors, params, x);
  const rest = open ? T.matmul(open, T.randomNormal(key, [normals.shape[0], open.shape[2], 1])) : 0;
  return byRow(
    T.add(
      T.add(center, rest),
      T.matmul(basis, T.add(params.mean, T.matmul(T.tril(params.root), normals))),
    ),
  );
}
