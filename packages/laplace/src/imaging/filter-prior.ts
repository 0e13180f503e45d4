// The prior on a network's filters. Two taps of a filter at the distance r have the covariance σ² exp(−r / ℓ),
// and the filters in a block of layers share σ² and ℓ.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { sumTensors } from "../common/tensors";

export interface FilterBlock {
  readonly name: string;
  /** How many weights each of its filters has. */
  readonly taps: number;
  /** Where its layers' filters lie in the vector of all the filters. */
  readonly ranges: readonly (readonly [start: number, end: number])[];
  /** Each distinct distance r between taps. */
  readonly distances: Tensor;
  /** For each of those, the matrix Iᵣ of taps × taps with a 1 for the pairs that are that far apart. */
  readonly pairMasks: Tensor;
}

export interface Hyperparameters {
  /** log σ², for each block. */
  readonly logVariances: Tensor;
  /** log ℓ, for each block. */
  readonly logLengthscales: Tensor;
  /** The log variance of the measurement noise. */
  readonly logNoise: Tensor;
}

/** Whether its filters are larger than 1 × 1, and so have a lengthscale. */
export const isSpatial = ({ taps }: FilterBlock): boolean => taps > 1;

/** The weights without their biases, which have no prior and are held fixed. */
export function selectFilters(weights: Weights): Weights {
  const entries = Object.entries(weights).map(([name, { weight }]) => [name, { weight }]);
  return Object.fromEntries(entries) as Weights;
}

/** The distances between the taps of a square filter. */
function measureTapDistances(side: number): Pick<FilterBlock, "taps" | "distances" | "pairMasks"> {
  const taps = Array.from({ length: side * side }, (_, i) => ({
    row: Math.floor(i / side),
    column: i % side,
  }));
  const squaredDistances = taps.map((a) =>
    taps.map((b) => (a.row - b.row) ** 2 + (a.column - b.column) ** 2),
  );
  const distinct = [...new Set(squaredDistances.flat())];
  const masks = distinct.map((wanted) =>
    squaredDistances.map((row) => row.map((value) => Number(value === wanted))),
  );
  return { taps: taps.length, distances: T.sqrt(T.tensor(distinct)), pairMasks: T.tensor(masks) };
}

/** Groups layers into blocks, by the part of their names before the dot. */
export function groupFilters(weights: Weights): FilterBlock[] {
  const blocks = new Map<string, FilterBlock>();
  let start = 0;
  for (const [layerName, { weight }] of Object.entries(weights)) {
    const [name] = layerName.split(".");
    const block = blocks.get(name) ?? { name, ranges: [], ...measureTapDistances(weight.shape[0]) };
    const end = start + weight.size;
    blocks.set(name, { ...block, ranges: [...block.ranges, [start, end]] });
    start = end;
  }
  return [...blocks.values()];
}

/** For each block, the covariance at each of its distances. */
export function covariancesByDistance(
  blocks: readonly FilterBlock[],
  { logVariances, logLengthscales }: Hyperparameters,
): Tensor[] {
  const variances = T.unstack(T.exp(logVariances));
  const lengthscales = T.unstack(T.exp(logLengthscales));
  return blocks.map(({ distances }, i) =>
    T.mul(T.exp(T.div(T.neg(distances), lengthscales[i])), variances[i]),
  );
}

/** For each block, the covariance of one filter, as taps × taps. */
export function blockCovariances(
  blocks: readonly FilterBlock[],
  hyperparameters: Hyperparameters,
): Tensor[] {
  return covariancesByDistance(blocks, hyperparameters).map((covariances, i) =>
    T.sum(T.mul(blocks[i].pairMasks, T.reshape(covariances, [-1, 1, 1])), 0),
  );
}

/** A block's part of a matrix of filters × columns, as taps × the block's filters × columns. */
export function extractBlock({ ranges, taps }: FilterBlock, columns: Tensor): Tensor {
  const layers = ranges.map((range) =>
    T.reshape(T.slice(columns, ...range), [taps, -1, columns.shape[1]]),
  );
  return T.concat(layers, 1);
}

/** Multiplies each filter in a matrix of filters × columns by its block's matrix of taps × taps. */
export function multiplyByBlock(
  blocks: readonly FilterBlock[],
  matrices: readonly Tensor[],
  columns: Tensor,
): Tensor {
  const layers = blocks.flatMap(({ ranges, taps }, i) =>
    ranges.map((range) => {
      const filters = T.reshape(T.slice(columns, ...range), [taps, -1]);
      return T.reshape(T.matmul(matrices[i], filters), [-1, columns.shape[1]]);
    }),
  );
  return T.concat(layers);
}

/**
 * The sum of a bᵀ over a block's filters and the columns, as taps × taps. Its inner product with the block's
 * covariance is that block's part of aᵀ Σ b.
 */
export function blockScatter(block: FilterBlock, a: Tensor, b = a): Tensor {
  const left = T.reshape(extractBlock(block, a), [block.taps, -1]);
  const right = T.reshape(extractBlock(block, b), [block.taps, -1]);
  return T.matmul(left, T.transpose(right));
}

/** θᵀ Σ⁻¹ θ, from each block's covariance and its scatter of θ. */
export function priorEnergy(covariances: readonly Tensor[], scatters: readonly Tensor[]): Tensor {
  const traces = covariances.map((covariance, i) =>
    T.sum(T.diagonal(T.factorize(covariance).solve(scatters[i]))),
  );
  return sumTensors(traces);
}
