// The likelihood's curvature G = UᵀU is kept apart from the prior D, so that tuning the prior or the
// noise needs no pass over the data. A structure is one way to hold G, and to work with gain · G + D.
import type { Weights } from "@fsvi/model";
import { type Work } from "@fsvi/model/internal";
import type { Key, Shape, Tensor } from "@fsvi/tensor-core";
import type { Factors } from "../jacobian/factors";

/** What a pass over the data leaves, and a saved model holds. */
export type Sums = Readonly<Record<string, Tensor>>;

export interface Hyperparameters {
  /** One for each group of weights. */
  readonly logPrecision: Tensor;
  /** A scalar. The gain is how a change of noise scales the curvature. */
  readonly logGain: Tensor;
}

/** Some rows of the data. */
export interface Chunk {
  /** Of their rows of U. */
  readonly factors: readonly Factors[];
  readonly x: Tensor;
  /** The directions in the outputs that gave those rows: k × n × outputs. */
  readonly directions: Tensor;
  readonly key: Key;
}

/** Functions of tensors are pure, so that one program serves every pass and every prior. */
export interface Structure<Decomposed = unknown, Solved = unknown> {
  /** The numbers that one row needs besides its factors, while measuring and while predicting. */
  readonly rowCost: { measuring: number; predicting: number };
  /** The shapes of its sums after this many rows. Throws if they would be too large. */
  layout(rows: number): Record<string, Shape>;
  summand(chunk: Chunk, argument?: Tensor): Sums;
  /** Joins the sums of two sets of rows. Without it they are added. */
  merge?(a: Sums, b: Sums): Sums;
  /** For a structure that needs more than one plain pass. Each pass sums `summand` with its argument. */
  iterate?(pass: (argument?: Tensor) => Work<Sums>, earlier?: Sums): Work<Sums>;
  /** All the work that does not depend on the hyperparameters. */
  decompose(sums: Sums, weights: Weights): Decomposed;
  /** All that does. It is differentiable in them. */
  solve(curvature: Decomposed, hyperparameters: Hyperparameters): Solved;
  /** log det(gain · G + D) − log det D. */
  logDetRatio(solved: Solved): Tensor;
  /** J Σ Jᵀ for each row, as n × outputs × outputs. */
  covariance(curvature: Decomposed, solved: Solved, factors: readonly Factors[]): Tensor;
  /** How many standard normal numbers a draw of the weights takes. */
  noiseSize(curvature: Decomposed): number;
  /** A z, for some A with A Aᵀ = Σ. */
  root(curvature: Decomposed, solved: Solved, z: Tensor): Tensor;
}
