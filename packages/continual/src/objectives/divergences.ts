import type { Observer } from "@fsvi/laplace/internal";
import type { MeanField } from "@fsvi/model";
import { sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** KL(q ‖ p) of each pair of Gaussians, given the logarithm of their variances' ratio and p's precision. */
export const normalKl = (gap: Tensor, logRatio: Tensor, precision: Tensor): Tensor =>
  T.mul(T.add(T.sub(T.expm1(logRatio), logRatio), T.mul(T.square(gap), precision)), 0.5);

/** What gives KL(q ‖ prior) over the weights, in float64. */
export function weightDivergence(prior: MeanField): (q: MeanField) => Tensor {
  const precisions = T.treeMap((leaf) => T.exp(T.neg(leaf)), prior.logVariance);
  return (q) =>
    sumOf(
      T.treeMap(
        (mean, logVariance, center, spread, precision) =>
          normalKl(T.sub(mean, center), T.sub(logVariance, spread), precision),
        q.mean,
        q.logVariance,
        prior.mean,
        prior.logVariance,
        precisions,
      ),
    );
}

/** h(f): the probabilities of the classes, or the mean of the targets. */
export const meanOf = ({ likelihood }: Pick<Observer, "likelihood">, f: Tensor): Tensor =>
  likelihood.task === "classification" ? T.exp(likelihood.logProbabilities(f)) : f;
