// The calibration set of --conformal: rows that are held out from the fit.
import { type SplitData, standardSplits } from "@fsvi/bench";
import { DataError } from "@fsvi/model";
import type { TrainingSet } from "./training-set";

/** The fewest rows that can guarantee 90% coverage. */
const MIN_ROWS = 9;
/** More rows than this add little. */
const MAX_ROWS = 5000;

/** A random split whose `test` part is the calibration set. */
export function splitForCalibration(
  trainingSet: TrainingSet,
  share: number,
  seed: number,
): SplitData {
  const count = Math.min(Math.round(share * trainingSet.rows), MAX_ROWS);
  if (count < MIN_ROWS || count >= trainingSet.rows)
    throw new DataError(
      `--conformal needs ${MIN_ROWS} rows to calibrate on and some to fit, but would hold out ${count} of ${trainingSet.rows}. Change --calibration-share, or use more rows.`,
    );
  const [{ train, test }] = standardSplits(trainingSet.rows, { splits: 1, seed });
  const order = [...train, ...test];
  return trainingSet.split({ train: order.slice(count), test: order.slice(0, count) });
}
