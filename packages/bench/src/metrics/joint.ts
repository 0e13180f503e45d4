import { type ClassPosterior, DataError, type Inputs, type Labels } from "@fsvi/model";
import { findClassIndices, readLabels } from "@fsvi/model/internal";
import { parseOptions, readInputs } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { seedField } from "../options";

const schema = z.strictObject({
  points: z.int().min(2).default(2),
  draws: z.int().positive().default(64),
  seed: seedField,
});

/** How many times the rows are shuffled into groups. */
const SHUFFLES = 10;

/**
 * The joint log likelihood of a classifier's labels (Osband et al., 2022). Each group of κ `points` is resampled with replacement
 * to 10 (κ − 1) labels, which gives each point a count b, and the score is the mean over groups of
 *
 * ```math
 * \log \frac{1}{k} \sum_{j=1}^{k} \prod_l p(y_l \mid f_j(x_l))^{b_l}
 * ```
 *
 * for k `draws` of whole functions. Higher is better. With no epistemic uncertainty, it is 10 (κ − 1) times the mean log
 * likelihood of a row.
 */
export function jointLogLikelihood(
  posterior: ClassPosterior,
  { x, y }: { x: Inputs; y: Labels },
  options?: {
    /** κ, the number of distinct rows in a group. Defaults to 2. */
    points?: number;
    /** k, the number of functions that are drawn from the posterior. Defaults to 64. */
    draws?: number;
    /** Decides the functions and the groups. Defaults to 0. */
    seed?: number;
  },
): number {
  const { points, draws, seed } = parseOptions("jointLogLikelihood", schema, options);
  const inputs = readInputs(x, "x", posterior.inputShape);
  const trueClasses = findClassIndices(readLabels(y, inputs.shape[0]), posterior.classes);
  const rowCount = trueClasses.length;
  const groupCount = Math.floor(rowCount / points);
  if (groupCount === 0)
    throw new DataError(`Groups of ${points} need as many rows, but there are ${rowCount}.`);

  const functions = posterior.sampleFunctions(inputs, { count: draws, seed });
  // Rows × draws.
  const likelihoods = trueClasses.map((label, row) => functions.map((draw) => draw[row][label]));
  const logLikelihoods = T.log(T.tensor(likelihoods));
  const groupStarts = T.expandDims(T.mul(T.arange(groupCount, "int32"), points), 1);
  const scores = T.splitKey(T.randomKey(seed), SHUFFLES).map((key) => {
    const [orderKey, resampleKey] = T.splitKey(key);
    const order = T.randomPermutation(orderKey, rowCount);
    const offsets = T.randomInt(resampleKey, points, [groupCount, 10 * (points - 1)]);
    const resampledRows = T.gather(order, T.add(offsets, groupStarts));
    const groupLogLikelihoods = T.sum(T.gather(logLikelihoods, resampledRows), 1);
    return T.logSumExp(groupLogLikelihoods);
  });
  return T.mean(T.stack(scores)).item() - Math.log(draws);
}
