import {
  DataError,
  type Inputs,
  OptionError,
  type Posterior,
  type RegressionPosterior,
} from "@fsvi/model";
import { count, parseOptions, toInputs } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** What a measurement is for: to improve the model, or to find the row with the highest or lowest target. */
export type Goal = "learn" | "maximize" | "minimize";

/** Options of {@link suggest}. */
export interface SuggestOptions {
  /** Defaults to "learn". */
  goal?: Goal;
  /** How many rows to give. Defaults to all. */
  count?: number;
  /** Defaults to 0. */
  seed?: number;
}

/** A row that is worth measuring. */
export interface Suggestion {
  /** Its position among the candidates. */
  readonly row: number;
  /** The information that it is expected to give, in nats. */
  readonly score: number;
}

const schema = z.strictObject({
  goal: z.enum(["learn", "maximize", "minimize"]).default("learn"),
  count: count.optional(),
  seed: z.int().default(0),
});

/** Optima are drawn from so many functions, over so many of the most promising rows. */
const OPTIMA = 32;
const PROMISING = 400;

const descending = (scores: ArrayLike<number>) =>
  Array.from(scores, (_, row) => row).sort((a, b) => scores[b] - scores[a]);

/** ½ log(1 + epistemic / noise) is what a Gaussian observation tells about the function. */
function information(posterior: Posterior, x: Tensor): number[] {
  if (posterior.task === "classification") return posterior.predict(x).mutualInformation;
  const p = posterior.predict(x);
  const [total, own] = [p.variance, p.epistemicVariance].map((values) =>
    T.reshape(T.tensor(values), [x.shape[0], -1]),
  );
  const noise = T.maximum(T.sub(total, own), T.mul(total, 1e-15));
  return T.mul(T.sum(T.log1p(T.div(own, noise)), 1), 0.5).toArray();
}

/** The mean over drawn maxima y* of t φ(t) / 2Φ(t) − log Φ(t), with t = (y* − mean) / deviation. */
export function maxValueEntropy(mean: Tensor, deviation: Tensor, maxima: Tensor): Tensor {
  const t = T.div(T.sub(T.expandDims(maxima, 1), mean), deviation);
  const logCdf = T.logNormalCdf(t);
  const hazard = T.exp(T.sub(T.mul(T.add(T.square(t), Math.log(2 * Math.PI)), -0.5), logCdf));
  return T.mean(T.sub(T.mul(T.mul(t, hazard), 0.5), logCdf), 0);
}

function informationAboutOptimum(
  posterior: Posterior,
  x: Tensor,
  sign: number,
  seed: number,
): number[] {
  const p = posterior.task === "regression" && (posterior as RegressionPosterior).predict(x);
  if (!p || Array.isArray(p.mean[0]))
    throw new OptionError(
      'To maximise or minimise, the model must predict one number. For others the goal is "learn".',
    );
  if (!p.epistemicVariance.some((variance) => variance > 0)) return p.epistemicVariance;
  const mean = T.mul(T.tensor(p.mean), sign);
  const deviation = T.sqrt(
    T.maximum(T.tensor(p.epistemicVariance), T.mul(T.tensor(p.variance), 1e-12)),
  );
  const promising = descending(T.add(mean, T.mul(deviation, 3)).data()).slice(0, PROMISING);
  const functions = posterior.sampleFunctions(T.gather(x, promising), { count: OPTIMA, seed });
  // A drawn maximum below the best mean would reward measuring what is known already.
  const best = descending(mean.data())[0];
  const least = mean.data()[best] + deviation.data()[best];
  const maxima = T.maximum(T.max(T.mul(T.tensor(functions), sign), 1), least);
  return maxValueEntropy(mean, deviation, maxima).toArray();
}

/**
 * Ranks candidate rows by what measuring each would tell, best first. To learn, that is the information about the
 * function (MacKay, 1992; Houlsby et al., 2011). To maximise or minimise, it is the information about the best value
 * among the candidates, by max-value entropy search (Wang and Jegelka, 2017).
 *
 * Each row is scored as if it alone were measured, so rows that are alike rank together. It costs one prediction.
 */
export function suggest(
  posterior: Posterior,
  candidates: Inputs,
  options?: SuggestOptions,
): Suggestion[] {
  const { goal, count, seed } = parseOptions("suggest", schema, options);
  const x = toInputs(candidates, "candidates", posterior.inputShape);
  if (x.shape[0] === 0) throw new DataError("There are no candidates to rank.");
  const scores =
    goal === "learn"
      ? information(posterior, x)
      : informationAboutOptimum(posterior, x, goal === "maximize" ? 1 : -1, seed);
  if (!scores.some((score) => score > 0))
    throw new DataError(
      `This model of ${posterior.method} has no doubt about the function, so no row is better than another. Fit one that has, such as auto.`,
    );
  return descending(scores)
    .slice(0, count)
    .map((row) => ({ row, score: scores[row] }));
}
