import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  imageRate,
  memoryOptions,
  precisionOption,
  samplingOptions,
} from "../core/options";
import { learnWithCoreset, restartOption } from "../fitting/coreset";
import { fitField } from "../fitting/task";
import { weightDivergence } from "../objectives/divergences";

/**
 * Variational continual learning (Nguyen et al., 2018; Swaroop, 2022). Each task's mean-field posterior over the weights is
 * the next one's prior:
 *
 * ```math
 * -\sum_{i \in D_t} \mathbb{E}_q \log p(y_i \mid f(x_i; w)) + \operatorname{KL}(q \,\|\, q_{t-1}).
 * ```
 *
 * A memory is a coreset. Its labelled rows are held back, and each head predicts with a copy that has learned its own last.
 * That costs a fit for each head after each task. A step costs about three plain ones.
 */
export const vcl = defineLearner({
  name: "vcl",
  summary: "Takes the last posterior over the weights as the next prior",
  schema: z.strictObject({
    ...gradientOptions,
    ...memoryOptions(0),
    ...samplingOptions,
    priorPrecision: precisionOption(1),
    restart: restartOption,
  }),
  presets: { images: { ...imageRate(1e-3), predictiveSamples: 10 } },
  holds: ({ initialVariance, memoryPerTask }) => ({
    initialVariance,
    y: true,
    finished: memoryPerTask > 0,
  }),
  learn: (lesson, options) =>
    learnWithCoreset(lesson, options, (own, prior, start) =>
      fitField(own, options, weightDivergence(prior), start),
    ),
});
