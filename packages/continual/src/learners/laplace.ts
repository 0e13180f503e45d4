import type { LikelihoodParams, Weights } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { subtractWeights } from "@fsvi/vi/internal";
import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  type GradientOptions,
  imagePresetWithAdam,
  priorPrecisionOption,
} from "../core/options";
import {
  getPriorMean,
  isFirstTask,
  type TaskContext,
  type TaskResult,
  withLikelihoodParams,
} from "../core/task-context";
import { squaredNorm } from "../core/weights";
import { accumulateCurvature } from "../curvature/structure";
import { STRUCTURE_NAMES, type StructureName, structures } from "../curvature/structures";
import { fitPointEstimate } from "../fitting/gradient";

/** From 10⁻⁴ to 10⁶, with twenty values to each power of ten. */
const PRECISION_GRID = Array.from({ length: 201 }, (_, i) => 10 ** (i / 20 - 4));

const logDet = T.jit((eigenvalues: Tensor, precision: Tensor) =>
  T.sum(T.log(T.add(eigenvalues, precision))),
);

/**
 * The prior precision δ on a grid that maximises the Laplace evidence Z of one task. With d the step
 * in the weights, and G₀ and G the curvatures before and after the task, the part of 2 log Z that
 * depends on δ is log det(G₀ + δ) − log det(G + δ) − δ ‖d‖².
 */
export function maximizeEvidence(
  squaredStep: number,
  eigenvalues: Tensor,
  previousEigenvalues: Tensor,
): number {
  const scores = PRECISION_GRID.map((value) => {
    const precision = T.scalar(value);
    const previousLogDet = logDet(previousEigenvalues, precision).item();
    return previousLogDet - logDet(eigenvalues, precision).item() - value * squaredStep;
  });
  const bestScore = Math.max(...scores);
  if (!Number.isFinite(bestScore))
    throw new T.NumericalError(
      `The prior precision cannot be tuned, since the log evidence is ${bestScore}. Lower optimizer.learningRate, or set evidenceUpdates to 0.`,
    );
  return PRECISION_GRID[scores.indexOf(bestScore)];
}

type Options = GradientOptions & {
  structure: StructureName;
  strength: number;
  evidenceUpdates: number;
};

/** Fits a MAP estimate under the Gaussian of the earlier tasks, and adds this task's curvature. */
async function learnWithQuadraticPenalty(task: TaskContext, options: Options): Promise<TaskResult> {
  const { network, head, data, posterior } = task;
  const { steps, evidenceUpdates, strength } = options;
  const structure = structures[options.structure];
  const priorMean = getPriorMean(task);
  const quadraticForm = isFirstTask(task)
    ? () => T.scalar(0)
    : structure.bindQuadraticForm(network, posterior.curvature);

  function penalty(weights: Weights, _key: Key, _step: Tensor, priorPrecision: Tensor): Tensor {
    const step = subtractWeights(weights, priorMean);
    const curvatureTerm = T.mul(quadraticForm(step), strength);
    const priorTerm = T.mul(squaredNorm(step), priorPrecision);
    return T.mul(T.add(curvatureTerm, priorTerm), 0.5);
  }

  function addTaskCurvature(weights: Weights, likelihoodParams: LikelihoodParams) {
    const context = withLikelihoodParams(task, likelihoodParams);
    return accumulateCurvature(structure, context, posterior.curvature, weights, { head, ...data });
  }

  let precision = posterior.precision as Tensor;
  let previousEigenvalues: Tensor | undefined;
  async function tunePrecision({
    params,
    likelihoodParams,
  }: {
    params: Weights;
    likelihoodParams: LikelihoodParams;
  }) {
    previousEigenvalues ??= structure.eigenvalues(posterior.curvature);
    const eigenvalues = structure.eigenvalues(await addTaskCurvature(params, likelihoodParams));
    const squaredStep = squaredNorm(subtractWeights(params, priorMean)).item();
    precision = T.scalar(maximizeEvidence(squaredStep, eigenvalues, previousEigenvalues));
    return precision;
  }

  const tuningSteps = Array.from({ length: evidenceUpdates }, (_, i) =>
    Math.ceil((steps * (i + 1)) / (evidenceUpdates + 1)),
  );
  const fit = await fitPointEstimate(task, options, penalty, {
    initial: precision,
    isDue: (step) => tuningSteps.includes(step),
    update: tunePrecision,
  });
  const { params: mean, likelihoodParams, diagnostics } = fit;
  const curvature = await addTaskCurvature(mean, likelihoodParams);
  return { posterior: { mean, curvature, precision }, likelihoodParams, diagnostics };
}

/**
 * The online Laplace approximation (Ritter et al., 2018; Daxberger et al., 2021). With G the sum of
 * the earlier tasks' Gauss-Newton matrices, and d the step from the last task's weights, it minimises
 *
 * ```math
 * \sum_{i \in D_t} \ell_i + \tfrac12\, d^\top (G + \delta I)\, d,
 * ```
 *
 * and tunes δ by the task's evidence as it trains. It stores no rows, and predicts with the
 * linearised network. With Kronecker factors a step costs two more matrix products for each layer.
 * To open its saved posterior, pass `laplace` of `@fsvi/laplace` to `load`.
 */
export const laplace = defineLearner({
  name: "laplace",
  summary:
    "Regularises the weights by the curvature of earlier tasks, with the prior tuned by the evidence",
  schema: z.strictObject({
    ...gradientOptions,
    structure: z
      .enum(STRUCTURE_NAMES)
      .default("kronecker")
      .describe("How the Gauss-Newton matrix is stored."),
    priorPrecision: priorPrecisionOption(0.1),
    evidenceUpdates: z
      .int()
      .min(0)
      .max(1000)
      .default(2)
      .describe(
        "How many times in each task the prior precision is tuned. Each costs a pass over its rows.",
      ),
    predictiveSamples: commonOptions.predictiveSamples,
  }),
  presets: { images: imagePresetWithAdam(1e-3) },
  describeState: ({ structure, priorPrecision }) => ({
    curvature: { structure, priorPrecision, linearized: true },
  }),
  learn: (task, options) => learnWithQuadraticPenalty(task, { ...options, strength: 1 }),
});

/**
 * Online elastic weight consolidation (Kirkpatrick et al., 2017; Schwarz et al., 2018). It is
 * {@link laplace} with only the diagonal of G, multiplied by a strength, and with a fixed δ. It
 * predicts with the plain network.
 */
export const ewc = defineLearner({
  name: "ewc",
  summary: "Regularises each weight by its Fisher information",
  schema: z.strictObject({
    ...gradientOptions,
    priorPrecision: priorPrecisionOption(0.1),
    strength: z
      .number()
      .positive()
      .default(1)
      .describe("Multiplies the Fisher information, which is summed over the rows."),
  }),
  presets: { images: { ...imagePresetWithAdam(1e-3), strength: 100 } },
  describeState: ({ priorPrecision }) => ({
    curvature: { structure: "diagonal", priorPrecision, linearized: false },
  }),
  learn: (task, options) =>
    learnWithQuadraticPenalty(task, { ...options, structure: "diagonal", evidenceUpdates: 0 }),
});
