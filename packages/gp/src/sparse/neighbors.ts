// Chooses the inducing points that each input sees.
import type { Covariance } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** The indices of the `count` largest scores in each row, largest first. Ties go to the lower index. */
export function topIndices(scores: Tensor, count: number): Tensor {
  function takeLargest(remaining: Tensor): [remaining: Tensor, index: Tensor] {
    const index = T.argmax(remaining, 1);
    return [T.where(T.oneHot(index, remaining.shape[1]), -Infinity, remaining), index];
  }
  const [, indices] = T.scan(takeLargest, T.stopGradient(scores), T.arange(count));
  return T.transpose(indices);
}

/** For each row of `x`, the `count` points with which it has the largest covariance, as n × count. */
export const findNeighbors = (
  kernel: Covariance,
  points: Tensor,
  x: Tensor,
  count: number,
): Tensor => topIndices(kernel.gram(x, points), count);

/** One set of `size` points for a whole batch: each row's nearest, then each row's second nearest, and so on. */
export function mergeNeighborSets(neighborSets: Tensor, pointCount: number, size: number): Tensor {
  const neighbors = neighborSets.shape[1];
  // From H + 1 for a nearest point down to 2. A point that is in no set scores 0.
  const countdown = T.reshape(T.linspace(neighbors + 1, 1, neighbors + 1), [1, -1, 1]);
  const priorities = T.slice(countdown, 0, neighbors, 1);
  const pointScores = T.max(T.mul(T.oneHot(neighborSets, pointCount), priorities), [0, 1]);
  return T.squeeze(topIndices(T.expandDims(pointScores, 0), size), 0);
}
