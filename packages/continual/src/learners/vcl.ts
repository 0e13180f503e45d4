import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  imagePresetWithAdam,
  meanFieldOptions,
  priorPrecisionOption,
} from "../core/options";
import { type FitPosterior, learnWithCoreset, restartOption } from "../fitting/coreset";
import { fitMeanField } from "../fitting/gradient";
import { memoryOptions } from "../memory/options";
import { bindWeightKl } from "../objectives/divergences";

/**
 * Variational continual learning (Nguyen et al., 2018; Swaroop, 2022). Each task's mean-field
 * posterior over the weights is the next one's prior. It minimises
 *
 * ```math
 * -\sum_{i \in D_t} \mathbb{E}_q \log p(y_i \mid f(x_i; w)) + \operatorname{KL}(q \,\|\, q_{t-1}).
 * ```
 *
 * Its memory is a coreset: labelled rows that are held back from training. Each head predicts with
 * a copy of the posterior that has learned its own coreset last, which costs a fit for each head
 * after each task. A step costs about three times that of a plain network.
 */
export const vcl = defineLearner({
  name: "vcl",
  summary: "Takes the last posterior over the weights as the next prior",
  schema: z.strictObject({
    ...gradientOptions,
    ...memoryOptions({ memoryPerTask: 0 }),
    ...meanFieldOptions,
    priorPrecision: priorPrecisionOption(1),
    restart: restartOption,
  }),
  presets: { images: { ...imagePresetWithAdam(1e-3), predictiveSamples: 10 } },
  describeState: ({ initialVariance, memoryPerTask }) => ({
    initialVariance,
    storesTargets: true,
    hasCoresetPosteriors: memoryPerTask > 0,
  }),
  learn(task, options) {
    const fitPosterior: FitPosterior = (subtask, prior, start) =>
      fitMeanField(subtask, options, bindWeightKl(prior), start);
    return learnWithCoreset(task, options, fitPosterior);
  },
});
