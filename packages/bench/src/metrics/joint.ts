import { type ClassPosterior, DataError, type Inputs, type Labels } from "@fsvi/model";
import { classIndices, count, parseOptions, toInputs, toLabels } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";

const schema = z.strictObject({
  points: z.int().min(2).default(2),
  draws: count.default(64),
  seed: z.int().default(0),
});

const SHUFFLES = 10;

/**
 * How well a classifier predicts labels together (Osband et al., 2022). Groups of κ `points` (2) are resampled into 10 (κ − 1)
 * slots, which gives each a count b, and the score is the mean over groups of
 *
 * ```math
 * \log \frac{1}{k} \sum_{j=1}^{k} \prod_l p(y_l \mid f_j(x_l))^{b_l}
 * ```
 *
 * for k `draws` (64) of whole functions. Higher is better. Doubt that is only noise scores the slots times the log likelihood of a row.
 */
export function jointLogLikelihood(
  posterior: ClassPosterior,
  { x, y }: { x: Inputs; y: Labels },
  options?: { points?: number; draws?: number; seed?: number },
): number {
  const { points, draws, seed } = parseOptions("jointLogLikelihood", schema, options);
  const inputs = toInputs(x, "x", posterior.inputShape);
  const truth = classIndices(toLabels(y, inputs.shape[0]), posterior.classes);
  const groups = Math.floor(truth.length / points);
  if (groups === 0)
    throw new DataError(`Groups of ${points} need as many rows, but there are ${truth.length}.`);
  const functions = posterior.sampleFunctions(inputs, { count: draws, seed });
  const logP = T.log(T.tensor(truth.map((label, row) => functions.map((f) => f[row][label]))));
  const scores = T.splitKey(T.randomKey(seed), SHUFFLES).map((key) => {
    const [orderKey, slotKey] = T.splitKey(key);
    const slots = T.add(
      T.randomInt(slotKey, points, [groups, 10 * (points - 1)]),
      T.expandDims(T.mul(T.arange(groups, "int32"), points), 1),
    );
    return T.logSumExp(
      T.sum(T.gather(logP, T.gather(T.randomPermutation(orderKey, truth.length), slots)), 1),
    );
  });
  return T.mean(T.stack(scores)).item() - Math.log(draws);
}
