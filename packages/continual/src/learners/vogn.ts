import type { Weights } from "@fsvi/model";
import { predictiveSamplesOption, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { commonOptions, imagePreset, memoryOptions, precisionOption } from "../core/options";
import { learnWithCoreset, restartOption } from "../fitting/coreset";
import { fitNatural, naturalOptions } from "../fitting/natural";

/**
 * The objective of {@link vcl} by natural gradients (Osawa et al., 2019; Swaroop, 2022). With the last posterior's mean m₀ and
 * precision λ₀, and the batch's means g and h of each row's gradient and its square at drawn weights,
 *
 * ```math
 * \lambda \leftarrow (1 - \beta) \lambda + \beta (N h + \lambda_0), \qquad \mu \leftarrow \mu - \alpha \frac{N g + \lambda_0 (\mu - m_0)}{\lambda + N \gamma}.
 * ```
 *
 * A memory is a coreset, as in {@link vcl}. A step costs about twice a plain one for each draw.
 */
export const vogn = defineLearner({
  name: "vogn",
  summary: "The same as vcl, by natural gradients",
  schema: z.strictObject({
    ...commonOptions,
    ...memoryOptions(0),
    ...naturalOptions,
    trainingSamples: z
      .int()
      .min(0)
      .max(1000)
      .default(1)
      .describe("The draws at each step. With 0 it trains at the mean (OGN)."),
    priorPrecision: precisionOption(1),
    restart: restartOption,
    predictiveSamples: predictiveSamplesOption,
  }),
  presets: {
    images: {
      ...imagePreset,
      learningRate: 0.1,
      curvatureRate: 0.003,
      damping: 1e-3,
      predictiveSamples: 10,
    },
  },
  holds: ({ initialPrecision, memoryPerTask }) => ({
    initialVariance: 1 / initialPrecision,
    y: true,
    finished: memoryPerTask > 0,
  }),
  learn: (lesson, options) =>
    learnWithCoreset(
      lesson,
      { ...options, initialVariance: 1 / options.initialPrecision },
      async (own, { mean: center, logVariance }, start) => {
        const prior = T.treeMap((leaf) => T.exp(T.neg(leaf)), logVariance);
        const penalty = (mean: Weights) =>
          T.mul(
            sumOf(
              T.treeMap(
                (m, m0, precision) => T.mul(T.square(T.sub(m, m0)), precision),
                mean,
                center,
                prior,
              ),
            ),
            0.5,
          );
        const { params, ...rest } = await fitNatural(own, options, {
          start: start.mean,
          prior,
          penalty,
          samples: options.trainingSamples,
        });
        return {
          params: {
            mean: params.mean,
            logVariance: T.treeMap((leaf) => T.neg(T.log(leaf)), params.precision),
          },
          ...rest,
        };
      },
    ),
});
