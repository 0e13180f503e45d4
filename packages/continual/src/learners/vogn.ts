import type { MeanField, Weights } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { learnerOptions, imagePreset, priorPrecisionOption } from "../core/options";
import type { TaskContext } from "../core/task-context";
import { type FitPosterior, learnWithCoreset, restartOption } from "../fitting/coreset";
import type { TaskFit } from "../fitting/gradient";
import { fitByNaturalGradients, naturalGradientOptions } from "../fitting/natural-gradient";
import { memoryOptions } from "../memory/options";
import { computePrecisions } from "../objectives/divergences";

const schema = z.strictObject({
  ...learnerOptions,
  ...memoryOptions({ memoryPerTask: 0 }),
  ...naturalGradientOptions,
  trainingSamples: z
    .int()
    .min(0)
    .max(1000)
    .default(1)
    .describe("The draws of the weights at each step. With 0 it trains at the mean (OGN)."),
  priorPrecision: priorPrecisionOption(1),
  restart: restartOption,
  predictiveSamples: commonOptions.predictiveSamples,
});

async function fitVogn(
  task: TaskContext,
  options: z.output<typeof schema>,
  prior: MeanField,
  initialMean: Weights,
): Promise<TaskFit<MeanField>> {
  const priorPrecision = computePrecisions(prior);

  // ½ Σ λ₀ (μ − m₀)².
  function penalty(mean: Weights): Tensor {
    const terms = T.treeMap(
      (mu, m0, lambda0) => T.mul(T.square(T.sub(mu, m0)), lambda0),
      mean,
      prior.mean,
      priorPrecision,
    );
    return T.mul(T.treeSum(terms), 0.5);
  }

  const problem = { initialMean, priorPrecision, penalty, samples: options.trainingSamples };
  const { params, likelihoodParams, diagnostics } = await fitByNaturalGradients(
    task,
    options,
    problem,
  );
  const logVariance = T.treeMap((precision) => T.neg(T.log(precision)), params.precision);
  return { params: { mean: params.mean, logVariance }, likelihoodParams, diagnostics };
}

/**
 * The objective of {@link vcl}, minimised by natural gradients (Osawa et al., 2019; Swaroop, 2022).
 * Let m₀ and λ₀ be the last posterior's mean and precision, and g and h the batch's means of each
 * row's gradient and of its square, at drawn weights. A step is
 *
 * ```math
 * \lambda \leftarrow (1 - \beta) \lambda + \beta (N h + \lambda_0), \qquad \mu \leftarrow \mu - \alpha \frac{N g + \lambda_0 (\mu - m_0)}{\lambda + N \gamma}.
 * ```
 *
 * Its memory is a coreset, as in {@link vcl}. For each draw, a step costs about twice that of a
 * plain network.
 */
export const vogn = defineLearner({
  name: "vogn",
  summary: "The same as vcl, by natural gradients",
  schema,
  presets: {
    images: {
      ...imagePreset,
      learningRate: 0.1,
      curvatureRate: 0.003,
      damping: 1e-3,
      predictiveSamples: 10,
    },
  },
  describeState: ({ initialPrecision, memoryPerTask }) => ({
    initialVariance: 1 / initialPrecision,
    storesTargets: true,
    hasCoresetPosteriors: memoryPerTask > 0,
  }),
  learn(task, options) {
    const fitPosterior: FitPosterior = (subtask, prior, start) =>
      fitVogn(subtask, options, prior, start.mean);
    const initialVariance = 1 / options.initialPrecision;
    return learnWithCoreset(task, { ...options, initialVariance }, fitPosterior);
  },
});
