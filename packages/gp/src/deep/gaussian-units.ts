// Sparse Gaussian processes as the units of a layer, which makes the stack a doubly stochastic deep Gaussian process
// (Salimbeni and Deisenroth, 2017).
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flattenRows } from "../common/rows";
import type { Basis, GaussianPriors } from "./implicit-layer";

const designSchema = z.strictObject({
  type: z.literal("gp").describe("A sparse Gaussian process with an RBF kernel."),
  inducingPoints: z
    .int()
    .positive()
    .max(2000)
    .default(100)
    .describe("M, the number of inducing points of each layer, which its units share."),
});

export const gaussianUnitSchema = z.union([
  z.literal("gp").transform((type) => designSchema.parse({ type })),
  designSchema,
]);

interface RbfParams {
  /** priors × 1 × inputs. */
  readonly logLengthscale: Tensor;
  /** priors × 1 × 1. */
  readonly logDeviation: Tensor;
}

/** As a share of the kernel's variance. */
const JITTER = 1e-6;

/** The random cosines in a draw of a whole function. Each draw has its own, so their covariance has no bias. */
const PATH_FEATURES = 256;

/** exp(−‖a − b‖² / 2) for each prior, as priors × rows of a × rows of b. */
const computeCorrelation = (a: Tensor, b: Tensor) =>
  T.exp(T.mul(T.vmap((p: Tensor, q: Tensor) => T.squaredDistance(p, q))(a, b), -0.5));

/** Draws a function of variance 1 and lengthscale 1 for each unit, which maps priors × n × inputs to units × n × 1. */
function sampleUnitPaths(units: number, inputs: number, key: Key): (x: Tensor) => Tensor {
  const [frequencyKey, phaseKey, weightKey] = T.splitKey(key, 3);
  const frequencies = T.randomNormal(frequencyKey, [inputs, PATH_FEATURES]);
  const phases = T.mul(T.randomUniform(phaseKey, [PATH_FEATURES]), 2 * Math.PI);
  const normals = T.randomNormal(weightKey, [units, PATH_FEATURES, 1]);
  const weights = T.mul(normals, Math.sqrt(2 / PATH_FEATURES));
  return (x) => T.matmul(T.cos(T.add(T.matmul(x, frequencies), phases)), weights);
}

/**
 * With R Rᵀ = k(Z, Z), a unit is bᵀa plus a residual of variance k(x, x) − ‖b‖², where b = R⁻¹ k(Z, x). A draw of the
 * residual is a prior draw less its interpolation from the points. For n rows it costs M³ + n M².
 */
function conditionOnPoints(params: RbfParams, points: Tensor, x: Tensor): Basis {
  const lengthscale = T.exp(params.logLengthscale);
  const deviation = T.exp(params.logDeviation);
  const scaledPoints = T.div(points, lengthscale);
  const scaledRows = T.div(flattenRows(x), lengthscale);
  const factor = T.cholesky(T.addDiagonal(computeCorrelation(scaledPoints, scaledPoints), JITTER));
  const crossCorrelation = computeCorrelation(scaledPoints, scaledRows);
  const projection = T.transpose(T.solveTriangular(factor, crossCorrelation));
  const explained = T.sum(T.square(projection), 2, { keepDims: true });

  function sampleResidual(units: number, key: Key): Tensor {
    const paths = sampleUnitPaths(units, points.shape[1], key);
    const interpolated = T.matmul(projection, T.solveTriangular(factor, paths(scaledPoints)));
    return T.mul(T.sub(paths(scaledRows), interpolated), deviation);
  }
  const variance = T.mul(T.relu(T.sub(1, explained)), T.square(deviation));
  return {
    center: 0,
    basis: T.mul(projection, deviation),
    residual: { variance, sample: sampleResidual },
  };
}

/** What the points do not explain is noise to the next layer, and at a deviation of 1 it would drown the inputs. */
const INITIAL_INNER_DEVIATION = 0.1;

/** Several RBF priors, each with a lengthscale for each input. */
export const createGaussianPriors = (
  inputs: number,
  priors: number,
  isInner = false,
): GaussianPriors<RbfParams> => ({
  init: () => ({
    logLengthscale: T.full([priors, 1, inputs], Math.log(inputs) / 2),
    logDeviation: T.full([priors, 1, 1], isInner ? Math.log(INITIAL_INNER_DEVIATION) : 0),
  }),
  conditionOnPoints,
});
