// Tuning by the predictive loss on a validation set, and perhaps on outliers.
import {
  type Latent,
  type Likelihood,
  type LikelihoodParams,
  OptionError,
  type Problem,
  type Representation,
} from "@fsvi/model";
import {
  commonOptions,
  drawOutliers,
  getNoiseVariance,
  logPredictiveDensity,
  scoreHeldOut,
  type Work,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { castTree } from "../common/tensors";
import type { ObservationModel, Rows } from "../curvature/observation";
import { clampParams, tunesNoise, type TuningParams } from "./hyperparameters";

/** From the log probabilities of each component, along the first axis, to those of their mixture. */
const averageProbabilities = (logP: Tensor) => T.sub(T.logSumExp(logP, 0), Math.log(logP.shape[0]));

export const validationOptions = {
  validationLoss: z
    .enum(["nll", "brier"])
    .default("nll")
    .describe(
      "What tuning by validation minimises on the validation set. brier is for classification.",
    ),
  outlierWeight: z
    .number()
    .min(0)
    .default(0)
    .describe(
      "λ. For classification, tuning by validation also rewards uncertainty on outliers, with this weight; 0.25 to 0.5 is usual.",
    ),
  outlierLoss: z
    .enum(["entropy", "log-probability"])
    .default("entropy")
    .describe(
      "The reward on outliers: the predictive entropy, or the mean log probability of the classes.",
    ),
  outliers: commonOptions.outliers,
};

type ValidationOptions = z.output<z.ZodObject<typeof validationOptions>>;

/** Refuses the options for classification in a regression. */
export function checkValidationOptions(options: ValidationOptions, { task }: Likelihood): void {
  if (task !== "regression") return;
  const reason = "is for classification, but the task is regression.";
  if (options.outlierWeight > 0) throw new OptionError(`outlierWeight ${reason}`);
  if (options.validationLoss === "brier")
    throw new OptionError(`validationLoss: "brier" ${reason}`);
}

export interface ValidationCriterion {
  /** The inputs to predict: the validation set, and then any outliers. */
  readonly x: Tensor;
  /** Whether the likelihood is Gaussian, so that it takes a latent's mean and variance. */
  readonly isGaussian: boolean;
  /** The loss of a prediction at `x`. */
  loss(latent: Latent, observation: ObservationModel): Tensor;
}

/** The entropy of each row of log probabilities. */
export const categoricalEntropy = (logProbabilities: Tensor): Tensor =>
  T.neg(T.sum(T.mul(T.exp(logProbabilities), logProbabilities), 1));

export function createCriterion(
  problem: Problem,
  validation: Rows,
  options: ValidationOptions,
  { likelihood, likelihoodParams }: ObservationModel,
  key: Key,
): ValidationCriterion {
  const rows = validation.x.shape[0];
  const y = T.cast(validation.y, "float64");
  const usesOutliers = options.outlierWeight > 0;
  const inputs = [T.cast(validation.x, "float64")];
  if (usesOutliers) inputs.push(drawOutliers(problem, options.outliers, rows, key));

  function classificationLoss(logProbabilities: Tensor): Tensor {
    const onValidation = T.slice(logProbabilities, 0, rows);
    const errors =
      options.validationLoss === "brier"
        ? T.square(T.sub(T.exp(onValidation), y))
        : T.neg(T.mul(onValidation, y));
    const loss = T.div(T.sum(errors), rows);
    if (!usesOutliers) return loss;
    const onOutliers = T.slice(logProbabilities, rows, logProbabilities.shape[0]);
    const uncertainty =
      options.outlierLoss === "entropy" ? categoricalEntropy(onOutliers) : onOutliers;
    return T.sub(loss, T.mul(T.mean(uncertainty), options.outlierWeight));
  }

  return {
    x: T.concat(inputs),
    isGaussian: getNoiseVariance(likelihood, likelihoodParams) !== undefined,
    loss: (latent, observation) =>
      likelihood.task === "regression"
        ? T.neg(T.mean(logPredictiveDensity(latent, likelihood, observation.likelihoodParams, y)))
        : classificationLoss(averageProbabilities(likelihood.logProbabilities(latent.mean))),
  };
}

/** Offsets on a log scale: a wide grid, since the loss may have plateaus and local minima, and then halvings about the best. */
const SEARCH_OFFSETS = [
  [-9, -6, -3, 3, 6, 9, 12],
  [-1.5, 1.5],
  [-0.75, 0.75],
  [-0.4, 0.4],
  [-0.2, 0.2],
];

/**
 * A coordinate search over a learned noise, and over one factor on all the prior precisions. With
 * `tuneNoise: false` it leaves the noise as it is.
 */
export function* searchHyperparameters(
  computeLoss: (params: TuningParams) => number,
  initial: TuningParams,
  observation: ObservationModel,
  { tuneNoise = tunesNoise(observation) } = {},
): Work<TuningParams> {
  const names: (keyof TuningParams)[] = tuneNoise
    ? ["logNoiseScale", "logPrecision"]
    : ["logPrecision"];
  const stages = SEARCH_OFFSETS.flatMap((offsets) => names.map((name) => ({ name, offsets })));
  let best = { params: initial, loss: computeLoss(initial) };
  for (const [step, { name, offsets }] of stages.entries()) {
    const center = best.params;
    for (const offset of offsets) {
      yield { phase: "tuning on held-out rows", step, steps: stages.length, loss: best.loss };
      const params = clampParams({ ...center, [name]: T.add(center[name], offset) }, observation);
      const loss = computeLoss(params);
      const replacesNaN = Number.isNaN(best.loss) && !Number.isNaN(loss);
      if (loss < best.loss || replacesNaN) best = { params, loss };
    }
  }
  if (Number.isNaN(best.loss)) {
    throw new T.NumericalError(
      "The validation loss is NaN at every prior precision. Check the network's outputs on the validation set and on any outliers.",
    );
  }
  return best.params;
}

/** The evidence sees only rows that the network has fitted, so a validation set may still raise the noise. */
export function calibrateNoise(
  representation: Representation,
  observation: ObservationModel,
  validation: Rows | undefined,
): LikelihoodParams {
  const { likelihood, likelihoodParams } = observation;
  if (!validation || !tunesNoise(observation)) return likelihoodParams;
  const rows = validation.x.shape[0];
  const batch = {
    x: validation.x,
    y: T.cast(validation.y, "float64"),
    weights: T.full([rows], 1 / rows),
    total: rows,
  };
  const latent: Representation["latent"] = (x, isGaussian) =>
    castTree(representation.latent(x, isGaussian), "float64");
  return scoreHeldOut({ ...representation, latent }, likelihood, likelihoodParams, batch)
    .likelihoodParams;
}
