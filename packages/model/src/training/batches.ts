import {
  cast,
  div,
  foldIn,
  gather,
  type Key,
  lessEqual,
  maximum,
  mul,
  randomPermutation,
  slice,
  sub,
  sum,
  type Tensor,
  tensor,
} from "@fsvi/tensor-core";
import { shuffleGroups } from "../data/groups";
import { OptionError } from "../errors";

/** Some rows of the training data. */
export interface Batch {
  /** Their inputs. */
  readonly x: Tensor;
  /** Their targets. */
  readonly y: Tensor;
  /** Each row's share of a mean over the batch. Rows that only pad the last batch have 0. */
  readonly weights: Tensor;
  /** N, the number of rows being trained on, by which a prior term is divided. */
  readonly total: number;
  /** In training: the share of the steps that are done, as a float64 scalar. */
  readonly progress?: Tensor;
}

/** Row positions, as int32. */
export interface RowSplit {
  /** Those to train on. */
  readonly training: Tensor;
  /** The rest, which may be none. */
  readonly heldOut: Tensor;
}

/** Fewer validation rows than this say little to stop by, and more cost more than they tell. */
export const ENOUGH_HELD_OUT = 10;
const MAX_HELD_OUT = 2000;

/** Fewer rows than this cannot spare any. */
const MIN_ROWS_TO_SPLIT = 10;

function countHeldOut(count: number, fraction: number): number {
  if (count < MIN_ROWS_TO_SPLIT) return 0;
  const wanted = Math.round(count * fraction);
  if (wanted >= ENOUGH_HELD_OUT) return Math.min(wanted, MAX_HELD_OUT);
  return Math.min(Math.round(count * Math.min(2 * fraction, 0.5)), ENOUGH_HELD_OUT);
}

/** Holds out groups until they have `size` rows and are 5, or a fifth of all. At least half stay. */
function splitGroups(groups: readonly number[][], size: number): RowSplit {
  const fewest = Math.min(5, Math.round(groups.length / 5));
  let taken = 0;
  let rows = 0;
  while ((rows < size || taken < fewest) && taken < Math.floor(groups.length / 2))
    rows += groups[taken++].length;
  const joinRows = (some: readonly number[][]) => tensor(Int32Array.from(some.flat()));
  return { training: joinRows(groups.slice(taken)), heldOut: joinRows(groups.slice(0, taken)) };
}

/**
 * Holds out a random fraction of the rows for validation, and at most 2,000. If that is under 10 rows it holds out up
 * to twice the fraction, since a network that never stops early learns its few rows by heart. Under 10 rows are all kept.
 *
 * @param groups - The number of each row's group. Groups are then held out whole.
 */
export function splitRows(count: number, fraction: number, key: Key, groups?: Tensor): RowSplit {
  if (!(fraction >= 0 && fraction < 1))
    throw new OptionError(
      `The fraction of rows to hold out must be from 0 to below 1, not ${fraction}.`,
    );
  const size = countHeldOut(count, fraction);
  if (groups && size > 0) return splitGroups(shuffleGroups(groups, key), size);
  const order = randomPermutation(key, count);
  return { training: slice(order, size, count), heldOut: slice(order, 0, size) };
}

/**
 * The positions of endless batches that visit each of `rows` once an epoch. The last of an epoch is
 * padded, so that one compiled program serves all. The padding is other rows, which batch
 * normalisation may count, each written as −1 − row.
 */
export function* shuffleBatches(
  rows: Int32Array,
  batchSize: number,
  key: Key,
): Generator<Tensor, never> {
  const batchesPerEpoch = Math.ceil(rows.length / batchSize);
  if (!Number.isInteger(batchSize) || !(batchesPerEpoch >= 1 && batchesPerEpoch < Infinity))
    throw new OptionError(`${rows.length} rows cannot be cut into batches of ${batchSize}.`);
  if (batchesPerEpoch === 1) {
    const all = tensor(rows);
    for (;;) yield all;
  }
  for (let epoch = 0; ; epoch++) {
    const shuffled = randomPermutation(foldIn(key, epoch), rows.length).data();
    const order = new Int32Array(batchesPerEpoch * batchSize).map((_, i) =>
      i < rows.length ? rows[shuffled[i]] : -1 - rows[shuffled[i - rows.length]],
    );
    for (let i = 0; i < batchesPerEpoch; i++)
      yield tensor(order.subarray(i * batchSize, (i + 1) * batchSize));
  }
}

/** The positions of at most `most` rows, spread evenly through the data. */
export function spreadRows(total: number, most: number): number[] {
  const length = Math.min(total, most);
  return Array.from({ length }, (_, i) => Math.floor((i * total) / length));
}

export function gatherBatch(
  { x, y }: { x: Tensor; y: Tensor },
  indices: Tensor,
  total: number,
): Batch {
  const isReal = cast(lessEqual(0, indices), y.dtype);
  const rows = maximum(indices, sub(-1, indices));
  return { x: gather(x, rows), y: gather(y, rows), weights: div(isReal, sum(isReal)), total };
}

/** The mean over a batch of one value per row, and over any leading axes of draws. Padding does not count. */
export function batchMean(values: Tensor, { weights }: Batch): Tensor {
  return mul(sum(mul(values, weights)), weights.size / values.size);
}
