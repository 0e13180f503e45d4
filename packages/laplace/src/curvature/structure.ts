// The likelihood's curvature G = UᵀU is kept apart from the prior precision D, so that tuning the prior
// or the noise needs no pass over the data. A structure is one way to hold G, and to work with the
// posterior covariance Σ = (gain · G + D)⁻¹.
import type { Weights } from "@fsvi/model";
import type { Work } from "@fsvi/model/authoring";
import type { Key, Shape, Tensor } from "@fsvi/tensor-core";
import type { Factors } from "../jacobian/factors";

/** The statistics that a pass over the data accumulates, and a saved model holds. */
export type CurvatureSums = Readonly<Record<string, Tensor>>;

export interface Hyperparameters {
  /** The log prior precision of each group of weights. */
  readonly logPrecision: Tensor;
  /** A scalar. The gain is the factor by which a change of noise scales the curvature. */
  readonly logGain: Tensor;
}

/** Some rows of the data. */
export interface Chunk {
  /** The factors of their rows of U, for each block. */
  readonly factors: readonly Factors[];
  readonly x: Tensor;
  /** The directions in the outputs that gave those rows of U, as k × n × outputs. */
  readonly directions: Tensor;
  readonly key: Key;
}

/** Its functions of tensors are pure, so that one compiled program serves every pass and every prior. */
export interface Structure<Curvature = unknown, Covariance = unknown> {
  /** The entries that one row needs besides its factors, while measuring and while predicting. */
  readonly rowCost: { measuring: number; predicting: number };
  /** The shapes of its sums after this many rows. Throws if they would be too large. */
  layout(rows: number): Record<string, Shape>;
  /** The sums of one chunk. `basis` is what `runPasses` gave to this pass. */
  sumChunk(chunk: Chunk, basis?: Tensor): CurvatureSums;
  /** Joins the sums of two sets of rows. By default they are added. */
  merge?(first: CurvatureSums, second: CurvatureSums): CurvatureSums;
  /** For a structure that needs more than one plain pass. Its result includes the `earlier` sums. */
  runPasses?(
    runPass: (basis?: Tensor) => Work<CurvatureSums>,
    earlier?: CurvatureSums,
  ): Work<CurvatureSums>;
  /** Does all the work that is independent of the hyperparameters. */
  decompose(sums: CurvatureSums, weights: Weights): Curvature;
  /** Does the rest, to give Σ in a factored form. It is differentiable in the hyperparameters. */
  invert(curvature: Curvature, hyperparameters: Hyperparameters): Covariance;
  /** log det(gain · G + D) − log det D. */
  logDetRatio(covariance: Covariance): Tensor;
  /** J Σ Jᵀ for each row, as n × outputs × outputs. */
  outputCovariance(
    curvature: Curvature,
    covariance: Covariance,
    factors: readonly Factors[],
  ): Tensor;
  /** How many standard normal numbers a draw of the weights takes. */
  noiseSize(curvature: Curvature): number;
  /** A z, for some A with A Aᵀ = Σ. */
  applyRoot(curvature: Curvature, covariance: Covariance, z: Tensor): Tensor;
}
