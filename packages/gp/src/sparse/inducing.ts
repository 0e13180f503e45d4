import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { sampleIndices } from "../common/rows";

const K_MEANS_ITERATIONS = 10;
const ROWS_PER_CENTER = 20;

/** The most distances between rows and centres that one iteration may compute. */
const MAX_DISTANCES = 2e7;

/**
 * Places inducing points by k-means on a random subset of the rows. With no more rows than points they are all the
 * rows, and with too many points for k-means they are random rows.
 */
export function initInducingPoints(x: Tensor, count: number, key: Key): Tensor {
  if (x.shape[0] <= count) return x;
  const rows = T.gather(x, sampleIndices(key, x.shape[0], ROWS_PER_CENTER * count));
  const initialCenters = T.slice(rows, 0, count);
  if (rows.shape[0] * count > MAX_DISTANCES) return initialCenters;

  function updateCenters(centers: Tensor): Tensor {
    const assignments = T.argmax(T.neg(T.squaredDistance(rows, centers)), 1);
    const clusterSizes = T.scatterAdd(T.ones([rows.shape[0], 1]), assignments, count);
    const clusterMeans = T.div(T.scatterAdd(rows, assignments, count), T.maximum(clusterSizes, 1));
    // The centre of an empty cluster stays where it is.
    return T.where(clusterSizes, clusterMeans, centers);
  }
  return T.loop(K_MEANS_ITERATIONS, updateCenters, initialCenters);
}
