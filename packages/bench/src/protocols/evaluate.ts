import type { RegressionPredictive } from "@fsvi/model";
import { findClassIndices } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { summarizePredictions } from "../metrics/fidelity";
import { outOfDistributionAuroc, score } from "../metrics/posterior";
import type { Trial } from "./trial";

/** All that a comparison keeps of one fit. It is plain JSON, so it can be stored or sent. */
export interface TrialEvaluation {
  readonly scores: Readonly<Record<string, number>>;
  readonly seconds: number;
  readonly warnings: readonly string[];
  /** For each test row: the predictive distribution function at its target, or the probabilities and the true class. */
  readonly calibration: { quantiles: number[] } | { probabilities: number[][]; truth: number[] };
  /** The result of `summarizePredictions` on the test rows, if distances from a reference are wanted. */
  readonly outline?: number[][];
}

/** Random points on the surface of a box twice as wide as the bounding box of `x`, so that all lie outside the data. */
function sampleOutOfDistribution(x: Tensor, shape: readonly number[], seed: number): Tensor {
  const low = T.cast(T.min(x, 0), "float64");
  const high = T.cast(T.max(x, 0), "float64");
  // A constant feature cannot move a point outside, so it takes no part in the direction.
  const isVarying = T.less(low, high);
  const directions = T.mul(T.sub(T.randomUniform(T.randomKey(seed), shape), 0.5), isVarying);
  const featureAxes = [...shape.keys()].slice(1);
  const maxNorms = T.max(T.abs(directions), featureAxes, { keepDims: true });
  const onUnitCube = T.div(directions, T.maximum(maxNorms, Number.MIN_VALUE));
  const centre = T.mul(T.add(low, high), 0.5);
  return T.add(centre, T.mul(T.sub(high, low), onUnitCube));
}

function collectCalibrationData({ posterior, test }: Trial): TrialEvaluation["calibration"] {
  if (posterior.task === "regression") {
    const predictive = posterior.predict(test.x, { groups: test.groups }) as RegressionPredictive;
    return { quantiles: predictive.cdf(test.y as number[]) };
  }
  return {
    probabilities: posterior.predict(test.x).probabilities,
    truth: findClassIndices(test.y, posterior.classes),
  };
}

/**
 * Scores a fit on its test rows.
 *
 * @param splitIndex - Seeds the out-of-distribution points, so that every method meets the same ones.
 * @param keepPredictions - Whether to keep what a distance from a reference needs.
 */
export function evaluateTrial(
  trial: Trial,
  splitIndex: number,
  keepPredictions: boolean,
): TrialEvaluation {
  const { posterior, train, test, seconds } = trial;
  const unfamiliar = trial.unfamiliar ?? sampleOutOfDistribution(train.x, test.x.shape, splitIndex);
  const evaluation = {
    scores: {
      ...score(posterior, test),
      oodAuroc: outOfDistributionAuroc(posterior, test.x, unfamiliar),
    },
    seconds,
    warnings: posterior.diagnostics.warnings,
    calibration: collectCalibrationData(trial),
  };
  if (!keepPredictions) return evaluation;
  return { ...evaluation, outline: summarizePredictions(posterior, test.x).toArray<number[][]>() };
}
