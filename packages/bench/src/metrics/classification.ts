import { type ClassPredictive, DataError, type Labels, type Rows } from "@fsvi/model";
import { findClassIndices, readLabels } from "@fsvi/model/internal";
import { parseOptions, readMatrix } from "@fsvi/model/authoring";
import { z } from "zod";
import { average, type CalibrationPoint } from "./summary";

/** The metrics of classification, as means over the rows. */
export interface ClassScores {
  /** The negative log probability of the true class. */
  nll: number;
  /** The fraction of rows whose most probable class is the true one. */
  accuracy: number;
  /** The Brier score: the squared distance from the one-hot label, summed over classes: from 0 to 2. */
  brier: number;
  /** {@link expectedCalibrationError}, with 10 bins. */
  ece: number;
}

const binsSchema = z.strictObject({ bins: z.int().positive().max(1e6).default(10) });

function checkClassRow(probabilities: readonly number[], label: number, row: number): void {
  const total = average(probabilities) * probabilities.length;
  if (probabilities.some((probability) => probability < 0) || Math.abs(total - 1) > 1e-3)
    throw new DataError(
      `Row ${row} of probabilities must hold one probability per class, summing to 1.`,
    );
  if (!(label in probabilities))
    throw new DataError(
      `The label ${label} at row ${row} is not a class index from 0 to ${probabilities.length - 1}.`,
    );
}

/** Accuracy against mean confidence in each occupied bin (a, b] of confidence, and the bin's share of the rows. */
export function reliabilityCurve(
  probabilities: Rows,
  labels: Rows,
  options?: { bins?: number },
): (CalibrationPoint & { share: number })[] {
  const { bins } = parseOptions("calibration", binsSchema, options);
  const trueClasses = readMatrix(labels, "labels", { columns: 1 }).data();
  const matrix = readMatrix(probabilities, "probabilities", { rows: trueClasses.length });
  const rows = matrix.toArray<number[][]>();
  if (rows.length === 0) throw new DataError("There is nothing to score: no rows were given.");

  const totals = Array.from({ length: bins }, () => ({ size: 0, confidence: 0, correct: 0 }));
  for (const [i, row] of rows.entries()) {
    checkClassRow(row, trueClasses[i], i);
    const confidence = Math.max(...row);
    // The tolerance keeps a confidence such as 0.7 in the bin that it closes, whatever the rounding.
    const binIndex = Math.min(Math.ceil(confidence * bins - 1e-9), bins) - 1;
    const bin = totals[binIndex];
    bin.size++;
    bin.confidence += confidence;
    bin.correct += Number(row.indexOf(confidence) === trueClasses[i]);
  }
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
  options?: {
    /** How many bins of confidence there are. Defaults to 10. */
    bins?: number;
  },
): number {
  const curve = reliabilityCurve(probabilities, labels, options);
  return curve.reduce((total, bin) => total + bin.share * Math.abs(bin.stated - bin.observed), 0);
}

function brierScore(probabilities: readonly number[], trueClass: number): number {
  const errors = probabilities.map(
    (probability, index) => probability - Number(index === trueClass),
  );
  return errors.reduce((total, error) => total + error ** 2, 0);
}

/** Scores a classifier's predictions against the true labels. */
export function classScores(predictive: ClassPredictive, labels: Labels): ClassScores {
  const { probabilities, classes, label: predictedLabels } = predictive;
  const y = readLabels(labels, predictedLabels.length);
  const nll = -average(predictive.logProb(y));
  const trueClasses = findClassIndices(y, classes);
  return {
    nll,
    accuracy: average(y.map((label, i) => Number(label === predictedLabels[i]))),
    brier: average(probabilities.map((row, i) => brierScore(row, trueClasses[i]))),
    ece: expectedCalibrationError(probabilities, trueClasses),
  };
}
