import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

const ROUNDS = 10;
const ROWS_PER_CENTER = 20;
const MAX_PAIRS = 2e7;

/** Inducing points by k-means on a random subset. With no more rows than points, or too many for that, they are rows. */
export function inducingPoints(x: Tensor, count: number, key: Key): Tensor {
  if (x.shape[0] <= count) return x;
  const rows = T.gather(
    x,
    T.slice(T.randomPermutation(key, x.shape[0]), 0, Math.min(x.shape[0], ROWS_PER_CENTER * count)),
  );
  if (rows.shape[0] * count > MAX_PAIRS) return T.slice(rows, 0, count);
  const moved = (centers: Tensor) => {
    const nearest = T.argmax(T.neg(T.squaredDistance(rows, centers)), 1);
    const sizes = T.scatterAdd(T.ones([rows.shape[0], 1]), nearest, count);
    return T.where(sizes, T.div(T.scatterAdd(rows, nearest, count), T.maximum(sizes, 1)), centers);
  };
  return T.loop(ROUNDS, moved, T.slice(rows, 0, count));
}

/** The positions of the `count` largest scores in each row, largest first, with ties to the earlier. */
export function largest(scores: Tensor, count: number): Tensor {
  const next = (left: Tensor): [Tensor, Tensor] => {
    const best = T.argmax(left, 1);
    return [T.where(T.oneHot(best, left.shape[1]), -Infinity, left), best];
  };
  return T.transpose(T.scan(next, T.stopGradient(scores), T.arange(count))[1]);
}
