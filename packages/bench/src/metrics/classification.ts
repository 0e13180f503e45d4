import { type ClassPredictive, DataError, type Labels, type Rows } from "@fsvi/model";
import { classIndices, count, parseOptions, toLabels, toMatrix } from "@fsvi/model/internal";
import { z } from "zod";
import { average, type CalibrationPoint } from "./summary";

/** Means over the rows. */
export interface ClassScores {
  /** The negative log probability of the true class. */
  nll: number;
  /** The share of rows whose most probable class is the true one. */
  accuracy: number;
  /** The squared distance from the one-hot truth, summed over classes: from 0 to 2. */
  brier: number;
  /** {@link expectedCalibrationError}, with 10 bins. */
  ece: number;
}

const binsSchema = z.strictObject({ bins: count.max(1e6).default(10) });

/** Accuracy against mean confidence in each occupied bin (a, b] of confidence, and the bin's share of the rows. */
export function reliabilityCurve(
  probabilities: Rows,
  labels: Rows,
  options?: { bins?: number },
): (CalibrationPoint & { share: number })[] {
  const { bins } = parseOptions("calibration", binsSchema, options);
  const truth = Array.from(toMatrix(labels, "labels", { columns: 1 }).data());
  const rows = toMatrix(probabilities, "probabilities", { rows: truth.length }).toArray<
    number[][]
  >();
  if (rows.length === 0) throw new DataError("There is nothing to score: no rows were given.");

  const totals = Array.from({ length: bins }, () => ({ size: 0, confidence: 0, correct: 0 }));
  rows.forEach((row, i) => {
    if (row.some((p) => p < 0) || Math.abs(average(row) * row.length - 1) > 1e-3) {
      throw new DataError(
        `Row ${i} of probabilities must hold one probability per class, summing to 1.`,
      );
    }
    if (!(truth[i] in row))
      throw new DataError(
        `The label ${truth[i]} at row ${i} is not a class index from 0 to ${row.length - 1}.`,
      );
    const confidence = Math.max(...row);
    // The allowance keeps a confidence such as 0.7 in the bin that it closes, whatever the rounding.
    const bin = totals[Math.min(Math.ceil(confidence * bins - 1e-9), bins) - 1];
    bin.size++;
    bin.confidence += confidence;
    bin.correct += Number(row.indexOf(confidence) === truth[i]);
  });
  return totals
    .filter((bin) => bin.size > 0)
    .map(({ size, confidence, correct }) => ({
      stated: confidence / size,
      observed: correct / size,
      share: size / rows.length,
    }));
}

/**
 * The gap between confidence and accuracy, averaged over equal-width bins of confidence (10 by
 * default) by their share of the rows (Guo et al., 2017).
 *
 * @param probabilities - n × classes.
 * @param labels - The index of each row's true class.
 */
export function expectedCalibrationError(
  probabilities: Rows,
  labels: Rows,
  options?: { bins?: number },
): number {
  return reliabilityCurve(probabilities, labels, options).reduce(
    (total, bin) => total + bin.share * Math.abs(bin.stated - bin.observed),
    0,
  );
}

/** Scores predicted classes against the true labels. */
export function classScores(predictive: ClassPredictive, labels: Labels): ClassScores {
  const { probabilities, classes, label } = predictive;
  const y = toLabels(labels, label.length);
  const nll = -average(predictive.logProb(y));
  const truth = classIndices(y, classes);
  return {
    nll,
    accuracy: average(y.map((target, i) => Number(target === label[i]))),
    brier: average(
      probabilities.map((row, i) =>
        row.reduce((total, p, k) => total + (p - Number(k === truth[i])) ** 2, 0),
      ),
    ),
    ece: expectedCalibrationError(probabilities, truth),
  };
}
