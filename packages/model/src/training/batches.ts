import {
  cast,
  div,
  foldIn,
  gather,
  type Key,
  lessEqual,
  maximum,
  randomPermutation,
  sub,
  sum,
  type Tensor,
  tensor,
} from "@fsvi/tensor-core";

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

/**
 * Endless batches that visit each of `rows` once an epoch. The last is padded, so one program serves all:
 * with other rows, which batch normalisation may count, each written as −1 − row.
 */
export function* shuffledBatches(
  rows: Int32Array,
  batchSize: number,
  key: Key,
): Generator<Tensor, never> {
  const perEpoch = Math.ceil(rows.length / batchSize);
  for (const all = perEpoch === 1 && tensor(rows); all;) yield all;
  for (let epoch = 0; ; epoch++) {
    const shuffled = randomPermutation(foldIn(key, epoch), rows.length).data();
    const order = new Int32Array(perEpoch * batchSize).map((_, i) =>
      i < rows.length ? rows[shuffled[i]] : -1 - rows[shuffled[i - rows.length]],
    );
    for (let i = 0; i < perEpoch; i++)
      yield tensor(order.subarray(i * batchSize, (i + 1) * batchSize));
  }
}

export function gatherBatch(
  { x, y }: { x: Tensor; y: Tensor },
  indices: Tensor,
  total: number,
): Batch {
  const real = cast(lessEqual(0, indices), y.dtype);
  const rows = maximum(indices, sub(-1, indices));
  return { x: gather(x, rows), y: gather(y, rows), weights: div(real, sum(real)), total };
}
