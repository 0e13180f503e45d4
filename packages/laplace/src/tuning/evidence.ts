// Tuning by the Laplace estimate of the evidence, or marginal likelihood.
import {
  lbfgs,
  type Likelihood,
  type LikelihoodParams,
  type Monitor,
  type Weights,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Design } from "../curvature/design";
import type { DataFit } from "../curvature/measure";
import type { ObservationModel } from "../curvature/observation";
import {
  clampParams,
  requireNoiseVariance,
  toHyperparameters,
  type TuningParams,
} from "./hyperparameters";

/** All that the evidence needs from a pass over the data. */
export interface DataSummary {
  /** As the structure decomposed it. */
  readonly curvature: unknown;
  readonly dataFit: DataFit;
  readonly weights: Weights;
  readonly likelihoodParams: LikelihoodParams;
}

/** The log likelihood after a Gaussian noise variance is multiplied by exp(`logNoiseScale`). */
function rescaleLogLikelihood(
  { rows, logLikelihood, squaredError }: DataFit,
  observation: ObservationModel,
  logNoiseScale: Tensor,
): Tensor {
  if (!squaredError) return logLikelihood;
  const chiSquared = T.sum(T.div(squaredError, requireNoiseVariance(observation)));
  const observations = T.mul(rows, squaredError.size);
  const devianceChange = T.add(
    T.mul(chiSquared, T.expm1(T.neg(logNoiseScale))),
    T.mul(observations, logNoiseScale),
  );
  return T.sub(logLikelihood, T.mul(devianceChange, 0.5));
}

/** log p(y | θ) − ½ θᵀ D θ − ½ (log det(G + D) − log det D), with the weights θ held fixed. */
export function logEvidence(
  design: Design,
  likelihood: Likelihood,
  { curvature, dataFit, weights, likelihoodParams }: DataSummary,
  unclamped: TuningParams,
): Tensor {
  const { view, structure } = design;
  const observation = { likelihood, likelihoodParams };
  const params = clampParams(unclamped, observation);
  const logLikelihood = rescaleLogLikelihood(dataFit, observation, params.logNoiseScale);
  const squaredNorms = view.sumByGroup(
    view.readBlocks(weights).map((part) => T.sum(T.square(T.cast(part, "float64")))),
  );
  const priorTerm = T.matmul(squaredNorms, T.exp(params.logPrecision));
  const covariance = structure.invert(curvature, toHyperparameters(params, design));
  const penalty = T.add(priorTerm, structure.logDetRatio(covariance));
  return T.sub(logLikelihood, T.mul(penalty, 0.5));
}

const MAX_ITERATIONS = 200;

export async function maximizeEvidence(
  design: Design,
  likelihood: Likelihood,
  summary: DataSummary,
  initial: TuningParams,
  monitor: Monitor,
): Promise<TuningParams> {
  const objective = (params: TuningParams) =>
    T.neg(logEvidence(design, likelihood, summary, params));
  const { params } = await lbfgs(objective, initial, {
    maxIterations: MAX_ITERATIONS,
    gradientTolerance: 1e-4,
    valueTolerance: 1e-10,
    onEvaluation: (step, loss) =>
      monitor.report({ phase: "maximising the evidence", step, steps: MAX_ITERATIONS, loss }),
  });
  return clampParams(params, { likelihood, likelihoodParams: summary.likelihoodParams });
}
