import { DataError, type Inputs, type Posterior, type Task } from "@fsvi/model";
import { abs, mean, sqrt, square, sub, sum, type Tensor, tensor } from "@fsvi/tensor-core";

/** Regression predictives are compared at the midpoints of this many equal intervals of probability. */
const QUANTILE_LEVELS = 50;

/** All that a distance needs of a posterior: the probabilities as rows × classes, or the quantiles as levels × rows. */
export function summarizePredictions(posterior: Posterior, x: Inputs): Tensor {
  if (posterior.task === "classification") return tensor(posterior.predict(x).probabilities);
  const predictive = posterior.predict(x);
  const levels = Array.from({ length: QUANTILE_LEVELS }, (_, i) => (i + 0.5) / QUANTILE_LEVELS);
  return tensor(levels.map((level) => predictive.quantile(level)));
}

/** The {@link predictiveDistance} between two results of {@link summarizePredictions}. */
export function computeDistance(summary: Tensor, referenceSummary: Tensor, task: Task): number {
  if (summary.size === 0) throw new DataError("x has no rows.");
  if (summary.shape.join() !== referenceSummary.shape.join())
    throw new DataError("The two posteriors have different numbers of outputs.");
  const differences = sub(summary, referenceSummary);
  if (task === "classification") return mean(sum(abs(differences), 1)).item() / 2;
  const wassersteinByRow = sqrt(mean(square(differences), 0));
  return mean(wassersteinByRow).item();
}

function describeTarget(posterior: Posterior): string {
  if (posterior.task === "regression") return "a regression target";
  return `the classes ${JSON.stringify(posterior.classes)}`;
}

/**
 * How far one posterior's predictions are from another's, as a mean over the rows of `x`. For regression it is the
 * Wasserstein-2 distance, in the targets' units and averaged over the outputs: the root mean square difference between
 * the quantiles. For classification it is the total variation distance, from 0 to 1.
 */
export function predictiveDistance(posterior: Posterior, reference: Posterior, x: Inputs): number {
  const target = describeTarget(posterior);
  const referenceTarget = describeTarget(reference);
  if (target !== referenceTarget)
    throw new DataError(`One posterior predicts ${target}, and the other ${referenceTarget}.`);
  const summary = summarizePredictions(posterior, x);
  const referenceSummary = summarizePredictions(reference, x);
  return computeDistance(summary, referenceSummary, posterior.task);
}
