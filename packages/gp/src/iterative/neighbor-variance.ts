// An upper bound on the posterior variance that needs no solve, from conditioning on a few nearby training rows.
import type { Covariance } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { factorGram } from "../common/expansion";

/**
 * For each row of `scores`, the index of the highest score in each of `count` interleaved groups of columns. These
 * are not quite the `count` highest, but take one pass to find.
 */
function selectNeighbors(scores: Tensor, count: number): Tensor {
  const [rows, columns] = scores.shape;
  const groupSize = Math.ceil(columns / count);
  const padding: [number, number][] = [
    [0, 0],
    [0, groupSize * count - columns],
  ];
  const grouped = T.reshape(T.pad(scores, padding, -Infinity), [rows, groupSize, count]);
  return T.add(T.mul(T.argmax(grouped, 1), count), T.arange(count));
}

/**
 * The variance of each function at each test row, given only its most correlated training rows, as m × functions.
 *
 * @param scales - The square roots of the training rows' noise precisions, as n × functions.
 */
export function boundVariance(
  kernel: Covariance,
  trainX: Tensor,
  scales: Tensor,
  testX: Tensor,
  maxNeighbors: number,
): Tensor {
  const crossGram = kernel.gram(testX, trainX);
  const correlations = T.div(T.abs(crossGram), T.sqrt(T.add(kernel.diagonal(trainX), 1e-300)));
  const neighborSets = selectNeighbors(correlations, Math.min(maxNeighbors, trainX.shape[0]));
  function explainVariance([covariances, neighbors]: Tensor[]): Tensor {
    const noiseVariances = T.transpose(T.div(1, T.square(T.gather(scales, neighbors))));
    const factor = factorGram(kernel, T.gather(trainX, neighbors), noiseVariances);
    const projection = T.solveTriangular(factor, T.expandDims(T.gather(covariances, neighbors), 1));
    return T.sum(T.square(projection), [1, 2]);
  }
  const explainedVariance = T.mapSequentially(explainVariance, [crossGram, neighborSets]);
  return T.relu(T.sub(T.expandDims(kernel.diagonal(testX), 1), explainedVariance));
}
