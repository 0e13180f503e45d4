import { DataError, type Inputs, type Posterior, type Task } from "@fsvi/model";
import { abs, mean, sqrt, square, sub, sum, type Tensor, tensor } from "@fsvi/tensor-core";

/** The quantiles of a regression are compared at the midpoints of this many equal shares. */
const LEVELS = 50;

/** All that a distance needs of a posterior: the probabilities as rows × classes, or the quantiles as levels × rows. */
export function outlineOf(posterior: Posterior, x: Inputs): Tensor {
  if (posterior.task === "classification") return tensor(posterior.predict(x).probabilities);
  const predictive = posterior.predict(x);
  return tensor(Array.from({ length: LEVELS }, (_, i) => predictive.quantile((i + 0.5) / LEVELS)));
}

export function distanceBetween(own: Tensor, wanted: Tensor, task: Task): number {
  if (own.size === 0) throw new DataError("x has no rows.");
  if (`${own.shape}` !== `${wanted.shape}`)
    throw new DataError("The two posteriors have different numbers of outputs.");
  const gaps = sub(own, wanted);
  return task === "classification"
    ? mean(sum(abs(gaps), 1)).item() / 2
    : mean(sqrt(mean(square(gaps), 0))).item();
}

/**
 * How far one posterior's predictions are from another's, as a mean over the rows of `x`. For numbers it is the
 * Wasserstein-2 distance, in the targets' units and averaged over the outputs: the root mean square gap between the
 * quantiles. For classes it is the total variation, from 0 to 1.
 */
export function predictiveDistance(posterior: Posterior, reference: Posterior, x: Inputs): number {
  const signature = (one: Posterior) =>
    JSON.stringify(one.task === "classification" ? one.classes : "numbers");
  if (signature(posterior) !== signature(reference))
    throw new DataError(
      `One posterior predicts ${signature(posterior)}, and the other ${signature(reference)}.`,
    );
  return distanceBetween(outlineOf(posterior, x), outlineOf(reference, x), posterior.task);
}
