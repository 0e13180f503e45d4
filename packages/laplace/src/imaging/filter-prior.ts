// The prior on a network's filters: taps at the distance r covary by σ² exp(−r / ℓ), with σ² and ℓ shared in a block.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { total } from "../jacobian/factors";

export interface Block {
  readonly name: string;
  readonly taps: number;
  /** Where its layers' filters lie in the vector of all the filters. */
  readonly spans: readonly (readonly [start: number, end: number])[];
  /** Each distinct r. */
  readonly distances: Tensor;
  /** For each of those, taps × taps with a 1 for the pairs that far apart. */
  readonly pairs: Tensor;
}

export interface Hyperparameters {
  /** For each block. */
  readonly logVariances: Tensor;
  readonly logLengthscales: Tensor;
  readonly logNoise: Tensor;
}

/** The filters as one vector. Biases have no prior, and are held fixed. */
export const filtersOf = (weights: Weights): Weights =>
  Object.fromEntries(
    Object.entries(weights).map(([name, { weight }]) => [name, { weight }]),
  ) as Weights;

export function blocksOf(weights: Weights): Block[] {
  let end = 0;
  const layers = Object.entries(weights).map(([name, { weight }]) => ({
    block: name.split(".")[0],
    side: weight.shape[0],
    span: [end, (end += weight.size)] as const,
  }));
  return [...new Set(layers.map(({ block }) => block))].map((name) => {
    const own = layers.filter(({ block }) => block === name);
    const [{ side }] = own;
    const taps = Array.from({ length: side * side }, (_, i) => [Math.floor(i / side), i % side]);
    const squares = taps.map(([a, b]) => taps.map(([c, d]) => (a - c) ** 2 + (b - d) ** 2));
    const distinct = [...new Set(squares.flat())];
    const pairs = T.tensor(
      distinct.map((square) => squares.map((row) => row.map((own) => Number(own === square)))),
    );
    return {
      name,
      taps: taps.length,
      spans: own.map(({ span }) => span),
      distances: T.sqrt(T.tensor(distinct)),
      pairs,
    };
  });
}

/** For each block, the covariance at each of its distances. */
export function profilesOf(
  blocks: readonly Block[],
  { logVariances, logLengthscales }: Hyperparameters,
): Tensor[] {
  const [variances, lengthscales] = [logVariances, logLengthscales].map((logs) =>
    T.unstack(T.exp(logs)),
  );
  return blocks.map(({ distances }, i) =>
    T.mul(T.exp(T.div(T.neg(distances), lengthscales[i])), variances[i]),
  );
}

/** For each block, taps × taps. */
export const covariancesOf = (
  blocks: readonly Block[],
  hyperparameters: Hyperparameters,
): Tensor[] =>
  profilesOf(blocks, hyperparameters).map((profile, i) =>
    T.sum(T.mul(blocks[i].pairs, T.reshape(profile, [-1, 1, 1])), 0),
  );

/** A block's part of filters × columns, as taps × the block's filters × columns. */
export const tapsOf = ({ spans, taps }: Block, columns: Tensor): Tensor =>
  T.concat(
    spans.map((span) => T.reshape(T.slice(columns, ...span), [taps, -1, columns.shape[1]])),
    1,
  );

/** Multiplies each filter in filters × columns by its block's matrix. */
export function mixed(
  blocks: readonly Block[],
  matrices: readonly Tensor[],
  columns: Tensor,
): Tensor {
  const parts = blocks.flatMap(({ spans, taps }, i) =>
    spans.map((span) =>
      T.reshape(T.matmul(matrices[i], T.reshape(T.slice(columns, ...span), [taps, -1])), [
        -1,
        columns.shape[1],
      ]),
    ),
  );
  return T.concat(parts);
}

/** Σ a bᵀ over a block's filters and the columns, as taps × taps. Then aᵀ Σ b is its inner product with the block's covariance. */
export function scatterOf(block: Block, a: Tensor, b = a): Tensor {
  const [left, right] = [a, b].map((columns) =>
    T.reshape(tapsOf(block, columns), [block.taps, -1]),
  );
  return T.matmul(left, T.transpose(right));
}

/** θᵀ Σ⁻¹ θ, from each block's scatter of θ. */
export const priorEnergy = (covariances: readonly Tensor[], scatters: readonly Tensor[]): Tensor =>
  total(
    covariances.map((covariance, i) =>
      T.sum(T.diagonal(T.factorize(covariance).solve(scatters[i]))),
    ),
  );
