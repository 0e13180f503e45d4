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
  priors: LayerPriors,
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

export interface Basis {
  /** m*. */
  readonly center: T.Operand;
  /** What the coefficients multiply: φ, or its projection on the span of the inducing points' φ. */
  readonly basis: Tensor;
  /** The part of the function outside that span, which keeps its prior. */
  readonly residual?: {
    /** priors × n × 1. */
    readonly variance: Tensor;
    /** Draws it for each unit, as units × n × 1. */
    sample(units: number, key: Key): Tensor;
  };
}

/** Priors whose covariance is known, so that no draws need stand in for it. Their layers have inducing points. */
export interface GaussianPriors<Params = unknown> {
  init(): Params;
  conditionOnPoints(params: Params, points: Tensor, x: Tensor): Basis;
}

export type LayerPriors = ImplicitPriors | GaussianPriors;

const sumSquares = (values: Tensor) => T.sum(T.square(values), 2, { keepDims: true });

function computeBasis(priors: LayerPriors, { prior, points }: LayerParams, x: Tensor): Basis {
  if ("conditionOnPoints" in priors) return priors.conditionOnPoints(prior, points as Tensor, x);
  const { center, features } = centerDraws(priors.functions(prior, x));
  if (!points) return { center, basis: features };

  const pointFeatures = centerDraws(priors.functions(prior, points)).features;
  const gram = T.gram(pointFeatures);
  const ridge = T.mul(T.mean(T.diagonal(gram)), 1e-6);
  const orthonormal = T.solveTriangular(T.cholesky(T.addDiagonal(gram, ridge)), pointFeatures);
  const basis = T.matmul(features, T.transpose(orthonormal));
  const outside = T.sub(features, T.matmul(basis, orthonormal));
  const sample = (units: number, key: Key) =>
    T.matmul(outside, T.randomNormal(key, [units, outside.shape[2], 1]));
  return { center, basis, residual: { variance: sumSquares(outside), sample } };
}

/** From units × n × 1 to n × units. */
const toRows = (values: Tensor) => T.transpose(T.squeeze(values, 2));

/** The marginals of the layer's units, as n × units. */
export function predictLayer(priors: LayerPriors, params: LayerParams, x: Tensor): Marginals {
  const { center, basis, residual } = computeBasis(priors, params, x);
  const mean = toRows(T.add(center, T.matmul(basis, params.mean)));
  const coefficientVariance = sumSquares(T.matmul(basis, T.tril(params.root)));
  return { mean, variance: toRows(T.add(coefficientVariance, residual?.variance ?? 0)) };
}

/**
 * Draws one function for each unit, as n × units.
 *
 * @param normals - Shaped like the coefficients' mean. They are standard normal unless a flow has transformed them.
 */
export function sampleLayer(
  priors: LayerPriors,
  params: LayerParams,
  x: Tensor,
  normals: Tensor,
  residualKey: Key,
): Tensor {
  const { center, basis, residual } = computeBasis(priors, params, x);
  const offset = T.add(center, residual?.sample(normals.shape[0], residualKey) ?? 0);
  const coefficients = T.add(params.mean, T.matmul(T.tril(params.root), normals));
  return toRows(T.add(offset, T.matmul(basis, coefficients)));
}
