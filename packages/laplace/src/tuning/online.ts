// Online tuning, in rounds between training steps. Each is a pass over the data, and then steps up the evidence.
import {
  adam,
  type Architecture,
  type Likelihood,
  type LikelihoodParams,
  type Weights,
} from "@fsvi/model";
import { NOISE_FLOOR, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { createDesign, type Design } from "../curvature/design";
import { compileCurvaturePass, type DataFit } from "../curvature/measure";
import type { Rows } from "../curvature/observation";
import type { Choices } from "../curvature/options";
import type { ApproximationParts } from "../posterior/approximation";
import { type DataSummary, logEvidence } from "./evidence";
import {
  clampParams,
  tunesNoise,
  scaleNoise,
  toHyperparameters,
  type TuningParams,
} from "./hyperparameters";

/** The hyperparameters that training uses until the next round. */
export interface TrainingHyperparameters {
  readonly logPrecision: Tensor;
  /** Those of the likelihood's parameters that the evidence sets. */
  readonly likelihoodParams: LikelihoodParams;
}

export interface Round {
  /** The approximation at this round's weights, under its tuned hyperparameters. */
  readonly parts: ApproximationParts;
  readonly likelihoodParams: LikelihoodParams;
  readonly logEvidence: number;
  readonly next: TrainingHyperparameters;
}

/** @param architecture - With the batch statistics of these weights. */
type RunRound = (
  architecture: Architecture,
  weights: Weights,
  likelihoodParams: LikelihoodParams,
  key: Key,
) => Work<Round>;

interface OnlineOptions extends Choices {
  readonly priorPrecision: number;
  readonly evidenceSteps: number;
  readonly evidenceLearningRate: number;
}

/** What Adam steps in. As in the authors' code that is log σ, here counted from its value at the start of the round. */
interface AdamParams {
  readonly logPrecision: Tensor;
  readonly logDeviation: Tensor;
}

function toTuningParams({ logPrecision, logDeviation }: AdamParams): TuningParams {
  return { logPrecision, logNoiseScale: T.mul(logDeviation, 2) };
}

/** The evidence scales the noise of all outputs together. This sets their ratios to those of their squared errors. */
function apportionNoise(
  { logNoise }: LikelihoodParams,
  { squaredError, rows }: DataFit,
): LikelihoodParams {
  const logErrors = T.log(T.add(T.div(squaredError as Tensor, rows), NOISE_FLOOR));
  return { logNoise: T.add(logErrors, T.mean(T.sub(logNoise, logErrors))) };
}

/** Compiles a pass over the data that ends in all that the evidence needs. */
function compileSummaryPass(design: Design, likelihood: Likelihood, data: Rows) {
  const measureCurvature = compileCurvaturePass(design, likelihood);
  const decompose = T.jit(design.structure.decompose);
  return function* (weights: Weights, likelihoodParams: LikelihoodParams, key: Key) {
    const { sums, dataFit } = yield* measureCurvature({ weights, likelihoodParams }, data, key);
    const summary: DataSummary = {
      curvature: decompose(sums, weights),
      dataFit,
      weights,
      likelihoodParams,
    };
    return { design, sums, summary };
  };
}

/** The step in log T of the central difference that gives the temperature its gradient. */
const TEMPERATURE_STEP = 0.05;

/** The returned function runs one round. It keeps Adam's state from each round to the next. */
export function createOnlineTuner(
  initialDesign: Design,
  options: OnlineOptions,
  likelihood: Likelihood,
  data: Rows,
): RunRound {
  const optimizer = adam({ learningRate: options.evidenceLearningRate });
  const initialParams: AdamParams = {
    logPrecision: T.full([initialDesign.view.groups], Math.log(options.priorPrecision)),
    logDeviation: T.scalar(0),
  };
  let adamState = optimizer.init(initialParams);
  let temperatureState = optimizer.init(T.scalar(0));
  let summarizeData = compileSummaryPass(initialDesign, likelihood, data);

  const computeEvidence = T.jit((summary: DataSummary, params: AdamParams) =>
    logEvidence(initialDesign, likelihood, summary, toTuningParams(params)),
  );

  const ascendEvidence = T.jit((summary: DataSummary, startState: typeof adamState) => {
    const computeGradient = T.grad((params: AdamParams) => T.neg(computeEvidence(summary, params)));
    const endState = T.loop(
      options.evidenceSteps,
      (state) => optimizer.update(state, computeGradient(state.params)),
      startState,
    );
    const tuned = clampParams(toTuningParams(endState.params), {
      likelihood,
      likelihoodParams: summary.likelihoodParams,
    });
    return {
      tuned,
      evidence: computeEvidence(summary, endState.params),
      nextState: { ...endState, params: { ...initialParams, logPrecision: tuned.logPrecision } },
    };
  });

  /** One Adam step on the log temperature, which costs two passes over the data. */
  function* stepTemperature(weights: Weights, logTemperature: Tensor, key: Key): Work<Tensor> {
    function* computeOffsetEvidence(offset: number): Work<Tensor> {
      const likelihoodParams = { logTemperature: T.add(logTemperature, offset) };
      const { summary } = yield* summarizeData(weights, likelihoodParams, key);
      return computeEvidence(summary, adamState.params);
    }
    const below = yield* computeOffsetEvidence(-TEMPERATURE_STEP);
    const above = yield* computeOffsetEvidence(TEMPERATURE_STEP);
    const lossGradient = T.div(T.sub(below, above), 2 * TEMPERATURE_STEP);
    temperatureState = optimizer.update(temperatureState, lossGradient);
    return temperatureState.params;
  }

  return function* (architecture, weights, likelihoodParams, key) {
    // Batch statistics are constants of the compiled pass, and change with the weights.
    if (Object.keys(architecture.statistics).length > 0) {
      summarizeData = compileSummaryPass(createDesign(architecture, options), likelihood, data);
    }
    const { design, sums, summary } = yield* summarizeData(weights, likelihoodParams, key);
    const { tuned, evidence, nextState } = ascendEvidence(summary, adamState);
    if (Number.isNaN(evidence.item())) {
      throw new T.NumericalError(
        "The evidence is NaN. Lower evidenceLearningRate, or the optimizer's learning rate.",
      );
    }
    adamState = nextState;

    const observation = { likelihood, likelihoodParams };
    const tunedNoise = scaleNoise(observation, tuned.logNoiseScale);
    let nextNoise: LikelihoodParams = {};
    if (likelihoodParams.logTemperature) {
      nextNoise = {
        logTemperature: yield* stepTemperature(weights, likelihoodParams.logTemperature, key),
      };
    } else if (tunesNoise(observation)) {
      nextNoise = apportionNoise(tunedNoise, summary.dataFit);
    }
    const hyperparameters = toHyperparameters(tuned, design);
    return {
      parts: { design, weights, sums, rows: data.x.shape[0], hyperparameters },
      likelihoodParams: tunedNoise,
      logEvidence: evidence.item(),
      next: { logPrecision: tuned.logPrecision, likelihoodParams: nextNoise },
    };
  };
}
