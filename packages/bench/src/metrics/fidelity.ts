import { DataError, type Inputs, type Posterior } from "@fsvi/model";
import { abs, mean, sqrt, square, sub, sum, tensor } from "@fsvi/tensor-core";

/** The quantiles of a regression are compared at the midpoints of this many equal shares. */
const LEVELS = 50;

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
  const [own, wanted] = [posterior, reference].map((one) => {
    if (one.task === "classification") return tensor(one.predict(x).probabilities);
    const predictive = one.predict(x);
    return tensor(
      Array.from({ length: LEVELS }, (_, i) => predictive.quantile((i + 0.5) / LEVELS)),
    );
  });
  if (own.size === 0) throw new DataError("x has no rows.");
  if (`${own.shape}` !== `${wanted.shape}`)
    throw new DataError("The two posteriors have different numbers of outputs.");
  const gaps = sub(own, wanted);
  return posterior.task === "classification"
    ? mean(sum(abs(gaps), 1)).item() / 2
    : mean(sqrt(mean(square(gaps), 0))).item();
}
