// One layer of a variational implicit process. Each unit is m* + φᵀa: the mean m* of S draws of its prior, plus a
// Gaussian combination of their deviations φ from that mean.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Marginals } from "../common/expansion";
import type { ImplicitPriors } from "./implicit-priors";

/** With M inducing points, M takes the place of S in these shapes. */
export interface LayerParams {
  readonly prior: unknown;
  /** The mean of the coefficients a, as units × S × 1. */
  readonly mean: Tensor;
  /** The lower-triangular roots of their covariances, as units × S × S. */
  readonly root: Tensor;
  /** The inducing points, if there are any. */
  readonly points?: Tensor;
}

/** From draws of priors × S × n to m* as priors × n × 1, and φ as priors × n × S. */
export function centerDraws(draws: Tensor): { center: Tensor; features: Tensor } {
  const drawsByRow = T.transpose(draws);
  const center = T.mean(drawsByRow, 2, { keepDims: true });
  return { center, features: T.div(T.sub(drawsByRow, center), Math.sqrt(draws.shape[1])) };
}

interface LayerSettings {
  readonly units: number;
  /** The number of coefficients of each unit. */
  readonly coefficients: number;
  /** Their initial standard deviation. */
  readonly deviation: number;
  readonly points?: Tensor;
}

export function initLayer(
  priors: ImplicitPriors,
  { units, coefficients, deviation, points }: LayerSettings,
  key: Key,
): LayerParams {
  const root = T.mul(T.eye(coefficients), deviation);
  return {
    prior: priors.init(key),
    mean: T.zeros([units, coefficients, 1]),
    root: T.broadcastTo(root, [units, coefficients, coefficients]),
    points,
  };
}

interface Basis {
  /** m*. */
  readonly center: Tensor;
  /** What the coefficients multiply: φ, or its projection on the span of the inducing points' φ. */
  readonly basis: Tensor;
  /** The part of φ outside that span, whose coefficients keep their prior. */
  readonly residual?: Tensor;
}

function computeBasis(priors: ImplicitPriors, { prior, points }: LayerParams, x: Tensor): Basis {
  const { center, features } = centerDraws(priors.functions(prior, x));
  if (!points) return { center, basis: features };

  const pointFeatures = centerDraws(priors.functions(prior, points)).features;
  const gram = T.gram(pointFeatures);
  const ridge = T.mul(T.mean(T.diagonal(gram)), 1e-6);
  const orthonormal = T.solveTriangular(T.cholesky(T.addDiagonal(gram, ridge)), pointFeatures);
  const basis = T.matmul(features, T.transpose(orthonormal));
  return { center, basis, residual: T.sub(features, T.matmul(basis, orthonormal)) };
}

/** From units × n × 1 to n × units. */
const toRows = (values: Tensor) => T.transpose(T.squeeze(values, 2));

const sumSquares = (values: Tensor) => T.sum(T.square(values), 2, { keepDims: true });

/** The marginals of the layer's units, as n × units. */
export function predictLayer(priors: ImplicitPriors, params: LayerParams, x: Tensor): Marginals {
  const { center, basis, residual } = computeBasis(priors, params, x);
  const mean = toRows(T.add(center, T.matmul(basis, params.mean)));
  const coefficientVariance = sumSquares(T.matmul(basis, T.tril(params.root)));
  const residualVariance = residual ? sumSquares(residual) : 0;
  return { mean, variance: toRows(T.add(coefficientVariance, residualVariance)) };
}

/**
 * Draws one function for each unit, as n × units.
 *
 * @param normals - Shaped like the coefficients' mean. They are standard normal unless a flow has transformed them.
 */
export function sampleLayer(
  priors: ImplicitPriors,
  params: LayerParams,
  x: Tensor,
  normals: Tensor,
  residualKey: Key,
): Tensor {
  const { center, basis, residual } = computeBasis(priors, params, x);
  let residualDraw: T.Operand = 0;
  if (residual) {
    const residualNormals = T.randomNormal(residualKey, [normals.shape[0], residual.shape[2], 1]);
    residualDraw = T.matmul(residual, residualNormals);
  }
  const offset = T.add(center, residualDraw);
  const coefficients = T.add(params.mean, T.matmul(T.tril(params.root), normals));
  return toRows(T.add(offset, T.matmul(basis, coefficients)));
}
